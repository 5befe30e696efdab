//! The new ways to fail. The tests of each call show when they come.

use std::io::{self, ErrorKind};

use darn::Error;
use darn::set::SetReport;
use darn::sim::SimError;

#[test]
fn errors_can_be_made_and_converted() {
    let cause = || io::Error::from(ErrorKind::TimedOut);
    let incomplete: fn(Box<SetReport>) -> Error = Error::Incomplete;
    for (error, kind) in [
        (incomplete(Box::default()), ErrorKind::InvalidData),
        (Error::Appended, ErrorKind::InvalidData),
        (Error::NoSet, ErrorKind::InvalidData),
        (Error::NotIndex, ErrorKind::InvalidData),
        (Error::NothingToUndo, ErrorKind::InvalidData),
        (Error::ChangedSince, ErrorKind::InvalidData),
        (Error::DamagedRecord, ErrorKind::InvalidData),
        (Error::Threads(cause()), ErrorKind::TimedOut),
        (Error::NoWayBack(cause()), ErrorKind::TimedOut),
    ] {
        assert!(!error.to_string().is_empty());
        let converted = io::Error::from(error);
        assert_eq!(converted.kind(), kind);
        assert_eq!(converted.downcast::<Error>().is_ok(), kind != ErrorKind::TimedOut);
    }
    assert!(!SimError::Threads(cause()).to_string().is_empty());

    let _: fn(Error) -> Option<[u64; 2]> = |error| match error {
        Error::MostlyGone { gone, files, .. } => Some([gone, files]),
        _ => None,
    };
}
