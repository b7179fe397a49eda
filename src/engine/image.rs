//! Preparing an image.
