//! Keeps a static glibc from loading the host's name-service modules, which were built for another
//! glibc and can crash it.

/// Call before any thread starts and before any look-up.
// Unsafe because glibc offers this only as a C function.
#[cfg(target_env = "gnu")]
#[allow(unsafe_code)]
pub fn pin() {
    use std::ffi::{c_char, c_int};

    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, services: *const c_char) -> c_int;
    }
    static PINNED: std::sync::Once = std::sync::Once::new();
    PINNED.call_once(|| {
        for (database, services) in [(c"hosts", c"files dns"), (c"passwd", c"files")] {
            // SAFETY: both arguments are static, NUL-terminated strings.
            unsafe { __nss_configure_lookup(database.as_ptr(), services.as_ptr()) };
        }
    });
}

#[cfg(not(target_env = "gnu"))]
pub fn pin() {}
