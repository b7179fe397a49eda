//! `agent boot` on servers whose whole root is a throwaway one. What needs a second user or the
//! distribution's tools is in the system suite `first_boot`.

mod commands;
mod files;
mod gates;
mod kills;
mod status;
mod support;
mod system;
