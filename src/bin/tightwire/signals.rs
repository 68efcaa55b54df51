//! Catching Unix signals, except those that the parent process has chosen to ignore.

use std::{ffi::c_int, io, mem::MaybeUninit, ptr};

use libc::{
    SIGABRT, SIGALRM, SIGHUP, SIGINT, SIGPROF, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGVTALRM,
    SIGXCPU, SIGXFSZ,
};

/// The signals that ask for an orderly stop.
pub const STOP_REQUESTS: [c_int; 3] = [SIGHUP, SIGINT, SIGTERM];

/// The other signals that end a process by default, less SIGKILL and those that report a crash.
/// SIGPIPE is missing because Rust's runtime ignores it: a closed pipe is an error from `write`.
pub const OTHER_FATAL: [c_int; 9] =
    [SIGABRT, SIGALRM, SIGPROF, SIGQUIT, SIGUSR1, SIGUSR2, SIGVTALRM, SIGXCPU, SIGXFSZ];

/// Those of `signals` that still have their default action, and so may be caught.
///
/// `nohup` starts a program with SIGHUP ignored, and a script starts a background job with SIGINT
/// and SIGQUIT ignored. Installing a handler would undo that.
pub fn catchable(signals: impl IntoIterator<Item = c_int>) -> Vec<c_int> {
    let is_default = |&signal: &c_int| handler(signal).is_ok_and(|it| it == libc::SIG_DFL);
    signals.into_iter().filter(is_default).collect()
}

#[allow(unsafe_code, reason = "neither std nor signal-hook can read a signal's disposition")]
fn handler(signal: c_int) -> io::Result<libc::sighandler_t> {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: With a null new action, the call changes nothing and only writes to `action`. That
    // is a plain C struct, for which zeros are valid, so it is initialised in any case.
    let (status, action) = unsafe {
        (libc::sigaction(signal, ptr::null(), action.as_mut_ptr()), action.assume_init())
    };
    if status == 0 { Ok(action.sa_sigaction) } else { Err(io::Error::last_os_error()) }
}
