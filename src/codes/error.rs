//! Why a code could not be named, built or used.

use std::io;
use std::path::PathBuf;

/// Why a code could not be named, built or used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CodeError {
    /// No code, parameter, value or decoder has this name.
    #[error("unknown {what} `{name}`{}", suggest(name, known))]
    #[non_exhaustive]
    Unknown {
        /// What was being named, such as `code` or `decoder`.
        what: String,
        /// The name given.
        name: String,
        /// The names that would do.
        known: Vec<String>,
    },
    /// Parameters are missing, malformed, out of range or at odds with each other.
    #[error("{0}")]
    Invalid(String),
    /// The code, or the work asked of it, is past a stated limit.
    #[error("{0}")]
    TooLarge(String),
    /// The code cannot serve this purpose, such as guarding the rows of a stream.
    #[error("{0}")]
    Unsupported(String),
    /// A matrix file could not be read.
    #[error("cannot read {}", path.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        path: PathBuf,
        /// What the system said.
        #[source]
        cause: io::Error,
    },
    /// A matrix file is malformed.
    #[error("{}, line {line}: {cause}", path.display())]
    #[non_exhaustive]
    Malformed {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1.
        line: usize,
        /// What is wrong there.
        cause: String,
    },
    /// The description of a code in a stream is damaged, or is from a newer version of darn.
    #[error("the stored description of the code is damaged, or from a newer darn")]
    Stored,
}

impl CodeError {
    pub(crate) fn unknown(
        what: impl Into<String>,
        name: &str,
        known: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let known = known.into_iter().map(Into::into).collect();
        Self::Unknown { what: what.into(), name: name.into(), known }
    }
}

fn suggest(name: &str, known: &[String]) -> String {
    if known.is_empty() {
        return "; there are none".into();
    }
    let likeness = |other: &String| strsim::normalized_damerau_levenshtein(name, other);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let guess = nearest.filter(|other| likeness(other) > 0.6);
    let guess = guess.map(|other| format!(" (did you mean `{other}`?)")).unwrap_or_default();
    format!("{guess}; choose from {}", known.join(", "))
}
