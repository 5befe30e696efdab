//! Long work, without the GIL and open to Ctrl-C.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;

const LOOK_EVERY: Duration = Duration::from_millis(50);

#[derive(Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Unwinds, in silence, if the work is no longer wanted. That leaves what a failed read would.
    pub fn heed(&self) {
        if self.0.load(Relaxed) {
            resume_unwind(Box::new(()));
        }
    }
}

/// Does `work` on another thread, since only the main one can run Python's signal handlers.
pub fn watch<T: Send>(py: Python<'_>, work: impl FnOnce(Interrupt) -> T + Send) -> PyResult<T> {
    let interrupt = Interrupt::default();
    py.detach(|| {
        thread::scope(|scope| {
            let ((alive, ended), heeded) = (mpsc::channel::<()>(), interrupt.clone());
            let worker = thread::Builder::new().spawn_scoped(scope, move || {
                let _until_the_end = alive;
                work(heeded)
            })?;
            while ended.recv_timeout(LOOK_EVERY) == Err(RecvTimeoutError::Timeout) {
                if let Err(raised) = Python::attach(|py| py.check_signals()) {
                    interrupt.0.store(true, Relaxed);
                    drop(worker.join());
                    return Err(raised);
                }
            }
            Ok(worker.join().unwrap_or_else(|panic| resume_unwind(panic)))
        })
    })
}
