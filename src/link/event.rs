//! What a receiver tells its user while it runs.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

/// Something that has happened at a receiver.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// [`Receiver::receive`](super::Receiver::receive) salvages, and has written zeros for data that is lost.
    #[non_exhaustive]
    Gap {
        /// From the first lost byte to the last.
        within: Range<u64>,
        /// How many of those bytes are lost.
        lost_bytes: u64,
    },
}

type Listener = dyn FnMut(&Event) + Send;

/// The caller's listener, if there is one.
#[derive(Clone, Default)]
pub(super) struct Log(Option<Arc<Mutex<Listener>>>);

impl Log {
    pub fn to(listener: impl FnMut(&Event) + Send + 'static) -> Self {
        Self(Some(Arc::new(Mutex::new(listener))))
    }

    pub fn record(&self, event: Event) {
        if let Some(listener) = &self.0 {
            listener.lock().unwrap_or_else(PoisonError::into_inner)(&event);
        }
    }
}
