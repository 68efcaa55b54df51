//! SIGINT and SIGTERM: what must happen before the program dies of one.

use std::{
    io,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
};

/// Asks a command to stop reading and end its output.
type Plea = Box<dyn Fn() + Send>;

struct Plan {
    is_watching: bool,
    unfinished_file: Option<PathBuf>,
    plea: Option<Plea>,
    signal: Option<i32>,
}

fn plan() -> MutexGuard<'static, Plan> {
    static PLAN: Mutex<Plan> =
        Mutex::new(Plan { is_watching: false, unfinished_file: None, plea: None, signal: None });
    PLAN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn amend(change: impl FnOnce(&mut Plan)) -> io::Result<()> {
    let mut plan = plan();
    change(&mut plan);
    if std::mem::replace(&mut plan.is_watching, true) { Ok(()) } else { platform::watch() }
}

/// Removes `path` if it is still there.
pub fn remove_first(path: &Path) -> io::Result<()> {
    amend(|plan| plan.unfinished_file = Some(path.to_owned()))
}

/// Calls `plea`, and gives the command a few seconds to finish and [`obey`].
pub fn plead_first(plea: impl Fn() + Send + 'static) -> io::Result<()> {
    amend(|plan| plan.plea = Some(Box::new(plea)))
}

pub fn has_come() -> bool {
    plan().signal.is_some()
}

/// Dies of the signal, if one has come, so that a shell knows that the input was cut off.
pub fn obey() {
    let plan = plan();
    if let Some(signal) = plan.signal {
        if let Some(path) = &plan.unfinished_file {
            let _ = std::fs::remove_file(path);
        }
        platform::die_of(signal);
    }
}

#[cfg(unix)]
mod platform {
    use std::{io, thread, time::Duration};

    use signal_hook::{
        consts::{SIGINT, SIGTERM},
        iterator::Signals,
        low_level::emulate_default_handler,
    };

    /// The output may be a pipe that nobody reads.
    const GRACE: Duration = Duration::from_secs(5);

    pub fn watch() -> io::Result<()> {
        let mut signals = Signals::new([SIGINT, SIGTERM])?;
        let watch = move || {
            let signal = signals.forever().next();
            let plea = {
                let mut plan = super::plan();
                plan.signal = signal;
                plan.plea.take()
            };
            if let Some(plea) = plea {
                plea();
                thread::sleep(GRACE);
            }
            super::obey();
        };
        thread::Builder::new().spawn(watch).map(drop)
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

    pub fn die_of(_: i32) {}
}
