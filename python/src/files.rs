//! Protecting, verifying and repairing whatever is at a path.

use std::fs::File;
use std::path::{Path, PathBuf};

use darn::{Error, Options, set, sidecar};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::report::Report;
use crate::{errors, interrupt, options};

enum Kind {
    Folder,
    WithSidecar,
    /// Without a sidecar, it can only be a stream.
    Alone,
}

#[pyfunction]
#[pyo3(signature = (path, **keywords))]
pub fn protect(
    py: Python<'_>,
    path: PathBuf,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    run(py, &path, keywords, |kind, options| match kind {
        Kind::Folder => set::protect(&path, &options).map(Report::Set),
        _ => sidecar::protect(&path, &options).map(Report::Protected),
    })
}

#[pyfunction]
#[pyo3(signature = (path, **keywords))]
pub fn verify(
    py: Python<'_>,
    path: PathBuf,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    run(py, &path, keywords, |kind, options| match kind {
        Kind::Folder => set::verify(&path, &options).map(Report::Set),
        Kind::WithSidecar => sidecar::verify(&path, &options).map(Box::new).map(Report::Checked),
        Kind::Alone => {
            let stream = File::open(&path).map_err(Error::Read)?;
            as_stream(&path, darn::verify(stream, &options))
        }
    })
}

#[pyfunction]
#[pyo3(signature = (path, **keywords))]
pub fn repair(
    py: Python<'_>,
    path: PathBuf,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    run(py, &path, keywords, |kind, options| match kind {
        Kind::Folder => set::repair(&path, &options).map(Report::Set),
        Kind::WithSidecar => sidecar::repair(&path, &options).map(Box::new).map(Report::Checked),
        // A file of another name may only have a stream in it, and what is around that is kept.
        Kind::Alone => {
            as_stream(&path, darn::heal(&path, &options.keep_appended(!is_named_as_stream(&path))))
        }
    })
}

fn is_named_as_stream(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "darn")
}

fn as_stream(path: &Path, outcome: Result<darn::Report, Error>) -> Result<Report, Error> {
    match outcome {
        Err(Error::NotDarn { .. } | Error::Appended) if !is_named_as_stream(path) => {
            Err(Error::Unsuitable("it has no sidecar, and is not a darn stream"))
        }
        outcome => outcome.map(Box::new).map(Report::Checked),
    }
}

fn run(
    py: Python<'_>,
    path: &Path,
    keywords: Option<&Bound<'_, PyDict>>,
    work: impl FnOnce(Kind, Options) -> Result<Report, Error> + Send,
) -> PyResult<Py<PyAny>> {
    let options = options::of(keywords)?;
    let given = |name| {
        let value = keywords.and_then(|keywords| keywords.get_item(name).transpose());
        value.map_or(Ok(false), |value| value?.is_truthy())
    };
    let kind = if path.is_dir() || !path.is_file() && set::exists(path, &options) {
        Kind::Folder
    } else if given("only")? || given("exclude")? {
        return Err(errors::wrong_value("only and exclude are for folders"));
    } else if given("parity")? || sidecar::path_of(path).symlink_metadata().is_ok() {
        Kind::WithSidecar
    } else {
        Kind::Alone
    };
    interrupt::watch(py, |interrupt| work(kind, options.progress(move |_| interrupt.heed())))?
        .map_err(|error| errors::exception(error, Some(path)))?
        .to_python()
}
