//! What must happen before the program dies of a signal: a stream is ended, and a temporary file is
//! removed. The program then raises the signal again, so that its exit status shows it.

use std::{
    fs, io,
    path::PathBuf,
    sync::{
        Arc, LazyLock, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
};

use tempfile::NamedTempFile;

/// The number of the last signal that was caught, or 0. The handler itself sets it, so a thread
/// whose `write` fails with SIGXFSZ finds it set already.
static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

struct Cleanup {
    is_watching: bool,
    temporary_file: Option<PathBuf>,
    /// Asks the command to stop reading and end its output.
    on_stop: Option<Box<dyn Fn() + Send>>,
}

fn cleanup() -> MutexGuard<'static, Cleanup> {
    static CLEANUP: Mutex<Cleanup> =
        Mutex::new(Cleanup { is_watching: false, temporary_file: None, on_stop: None });
    CLEANUP.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts to catch signals. None is acted on until the guard is dropped.
fn watch() -> io::Result<MutexGuard<'static, Cleanup>> {
    let mut cleanup = cleanup();
    if !std::mem::replace(&mut cleanup.is_watching, true) {
        platform::watch()?;
    }
    Ok(cleanup)
}

/// Calls `create`, and removes its file if a signal ends the program, however soon that comes.
pub fn guard_file(create: impl FnOnce() -> io::Result<NamedTempFile>) -> io::Result<NamedTempFile> {
    let mut cleanup = watch()?;
    let file = create()?;
    cleanup.temporary_file = Some(file.path().to_owned());
    Ok(file)
}

/// Makes SIGHUP, SIGINT and SIGTERM call `on_stop`, and gives the command a few seconds to finish.
pub fn stop_gracefully(on_stop: impl Fn() + Send + 'static) -> io::Result<()> {
    watch()?.on_stop = Some(Box::new(on_stop));
    Ok(())
}

fn caught() -> Option<i32> {
    i32::try_from(CAUGHT.load(Ordering::SeqCst)).ok().filter(|&signal| signal != 0)
}

pub fn has_come() -> bool {
    caught().is_some()
}

/// Dies of the signal that was caught, if there is one.
pub fn die_if_caught() {
    let Some(signal) = caught() else { return };
    // It stays locked, so that no file is created after this.
    let cleanup = cleanup();
    if let Some(path) = &cleanup.temporary_file {
        let _ = fs::remove_file(path);
    }
    platform::die_of(signal);
}

/// Dies of the signal that was caught, unless it is one on which the command ends its output.
pub fn die_unless_stopping() {
    if caught().is_some_and(|signal| !is_graceful(&cleanup(), signal)) {
        die_if_caught();
    }
}

fn is_graceful(cleanup: &Cleanup, signal: i32) -> bool {
    cleanup.on_stop.is_some() && platform::is_stop_request(signal)
}

#[cfg(unix)]
mod platform {
    use std::{io, sync::atomic::Ordering, thread, time::Duration};

    use signal_hook::{flag, iterator::Signals, low_level::emulate_default_handler};

    use super::{CAUGHT, cleanup, die_if_caught, is_graceful};
    use crate::signals::{OTHER_FATAL, STOP_REQUESTS, catchable};

    /// How long a command may take to end its output, which may be a pipe that nobody reads.
    const GRACE: Duration = Duration::from_secs(5);

    pub fn watch() -> io::Result<()> {
        let numbers = catchable(STOP_REQUESTS.into_iter().chain(OTHER_FATAL));
        let mut signals = Signals::new(&numbers)?;
        for signal in numbers {
            flag::register_usize(signal, CAUGHT.clone(), signal as usize)?;
        }
        let wait = move || signals.forever().next().map(act_on);
        thread::Builder::new().spawn(wait).map(drop)
    }

    fn act_on(signal: i32) {
        // The handler that woke this thread may not have set it yet.
        CAUGHT.store(signal as usize, Ordering::SeqCst);
        let cleanup = cleanup();
        let on_stop = cleanup.on_stop.as_ref().filter(|_| is_graceful(&cleanup, signal));
        let is_stopping = on_stop.inspect(|on_stop| on_stop()).is_some();
        drop(cleanup);
        if is_stopping {
            thread::sleep(GRACE);
        }
        die_if_caught();
    }

    pub fn is_stop_request(signal: i32) -> bool {
        STOP_REQUESTS.contains(&signal)
    }

    pub fn die_of(signal: i32) {
        let _ = emulate_default_handler(signal);
    }
}

/// An interrupt ends the program at once.
#[cfg(not(unix))]
mod platform {
    pub fn watch() -> std::io::Result<()> {
        Ok(())
    }

    pub fn is_stop_request(_: i32) -> bool {
        false
    }

    pub fn die_of(_: i32) {}
}
