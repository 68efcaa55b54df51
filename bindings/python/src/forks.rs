//! Keeping a fork from copying a lock that another thread holds.
//!
//! The crate builds its tables once, under locks. A child has only the thread that forked, so it
//! would wait for ever for any that were half built. A fork needs the GIL, so only work that has
//! let go of it can be caught that way.

use std::{
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    thread,
    time::Duration,
};

use pyo3::{prelude::*, types::PyDict, wrap_pyfunction};

static WORKING: AtomicUsize = AtomicUsize::new(0);
static FORKING: AtomicUsize = AtomicUsize::new(0);

/// Counts as work under way until it is dropped.
struct Working;

impl Drop for Working {
    fn drop(&mut self) {
        WORKING.fetch_sub(1, SeqCst);
    }
}

/// Does `work` without the GIL, unless a fork is about to happen. Any later fork waits for it.
pub fn without_gil<T: Send>(py: Python<'_>, work: impl Send + FnOnce() -> T) -> T {
    if FORKING.load(SeqCst) > 0 {
        return work();
    }
    WORKING.fetch_add(1, SeqCst);
    py.detach(|| {
        let _working = Working;
        work()
    })
}

/// Has `os.fork` call the functions below, where there is one.
pub fn watch(py: Python<'_>) -> PyResult<()> {
    let Some(register) = py.import("os")?.getattr_opt("register_at_fork")? else { return Ok(()) };
    let hooks = PyDict::new(py);
    hooks.set_item("before", wrap_pyfunction!(before, py)?)?;
    hooks.set_item("after_in_parent", wrap_pyfunction!(after_in_parent, py)?)?;
    hooks.set_item("after_in_child", wrap_pyfunction!(after_in_child, py)?)?;
    register.call((), Some(&hooks)).map(drop)
}

#[pyfunction]
fn before(py: Python<'_>) {
    FORKING.fetch_add(1, SeqCst);
    while WORKING.load(SeqCst) > 0 {
        py.detach(|| thread::sleep(Duration::from_millis(1)));
    }
}

#[pyfunction]
fn after_in_parent() {
    FORKING.fetch_sub(1, SeqCst);
}

#[pyfunction]
fn after_in_child() {
    FORKING.store(0, SeqCst);
}
