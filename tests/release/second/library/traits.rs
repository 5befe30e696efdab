//! The traits that each new public type implements. Most of this is checked by compiling it.

use std::fmt::Debug;
use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

use darn::{link, report, set, sidecar, sim};

macro_rules! implement {
    ([$($bounds:tt)+]: $($type:ty),+ $(,)?) => {{
        fn check<T: ?Sized + $($bounds)+>() {}
        $(check::<$type>();)+
    }};
}

/// As `implement`, for plain data, which has every automatic trait.
macro_rules! values {
    ([$($bounds:tt)+]: $($type:ty),+ $(,)?) => {
        implement!([
            Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static + $($bounds)+
        ]: $($type),+)
    };
}

/// `Serialize` has no name here, so it is asked for through `serde_json`.
macro_rules! serialize {
    ($($type:ty),+ $(,)?) => {
        $(let _: fn($type) -> serde_json::Result<serde_json::Value> = serde_json::to_value;)+
    };
}

#[test]
fn plain_data() {
    values!([Copy + Eq + Default]: link::Sent, report::LinkReport, sidecar::UndoInfo);
    values!([Copy + Eq]: sidecar::Undone);
    values!([Copy + Ord]: set::Status);
    values!([Copy + Default]: sim::Measurement);
    values!([Eq]: set::Entry);
    values!([PartialEq + Default]: set::SetReport);
    values!([PartialEq]: set::SetInfo, sidecar::Scrubbed);
}

#[test]
fn serialized_data() {
    serialize!(link::Sent, report::LinkReport, sidecar::UndoInfo, sidecar::Undone);
    serialize!(set::Entry, set::SetInfo, set::SetReport, set::Status);
}

#[test]
fn readers() {
    implement!([Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static]: link::Receiver);
    implement!([Read + Seek + Debug + Send + Sync + Unpin + 'static]: darn::SeekableDecoder<File>);
    // What it wraps need not be `Debug`, `Send` or `'static`.
    implement!([Read + Seek]: darn::SeekableDecoder<Cursor<Rc<[u8]>>>);
    implement!([Debug]: darn::SeekableDecoder<fn(&())>, darn::SeekableDecoder<&mut dyn Read>);
}
