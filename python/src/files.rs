//! Protecting, verifying and repairing whatever is at a path.

use std::path::{Path, PathBuf};

use darn::Error;
use darn::care::{Details, Failure, Outcome, Protect, Reading, Repair, Setup, Status, Subject};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::report::Report;
use crate::{errors, interrupt, options};

/// The keywords of all three calls. The package passes each call only its own.
#[derive(Default)]
struct Keywords {
    setup: Setup,
    overhead: Option<f64>,
    exclude: Vec<String>,
    only: Vec<PathBuf>,
    cached: bool,
    force: bool,
}

impl Keywords {
    fn of(keywords: Option<&Bound<'_, PyDict>>) -> PyResult<Self> {
        let mut all = Self::default();
        options::for_each(keywords, |name, value| {
            match name {
                "cached" => all.cached = value.extract()?,
                "exclude" => all.exclude = value.extract()?,
                "force" => all.force = value.extract()?,
                "only" => all.only = value.extract()?,
                "overhead" => all.overhead = Some(value.extract()?),
                "parity" => all.setup = all.setup.clone().parity(value.extract::<PathBuf>()?),
                "threads" => all.setup = all.setup.clone().threads(value.extract()?),
                _ => return Err(options::unknown()),
            }
            Ok(())
        })?;
        Ok(all)
    }
}

#[pyfunction]
#[pyo3(signature = (path, **keywords))]
pub fn protect(
    py: Python<'_>,
    path: PathBuf,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    run(py, &path, keywords, |subject, keywords| {
        let mut request = Protect::default();
        request.overhead = keywords.overhead;
        request.exclude = keywords.exclude;
        request.force = keywords.force;
        subject.protect(&request)
    })
}

#[pyfunction]
#[pyo3(signature = (path, **keywords))]
pub fn verify(
    py: Python<'_>,
    path: PathBuf,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    run(py, &path, keywords, |subject, keywords| {
        let mut reading = Reading::default();
        reading.cached = keywords.cached;
        subject.verify(&reading)
    })
}

#[pyfunction]
#[pyo3(signature = (path, **keywords))]
pub fn repair(
    py: Python<'_>,
    path: PathBuf,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    run(py, &path, keywords, |subject, keywords| {
        let mut request = Repair::default();
        request.only = keywords.only;
        request.force = keywords.force;
        subject.repair(&request)
    })
}

fn run(
    py: Python<'_>,
    path: &Path,
    keywords: Option<&Bound<'_, PyDict>>,
    call: impl FnOnce(Subject, Keywords) -> Result<Outcome, Failure> + Send,
) -> PyResult<Py<PyAny>> {
    let keywords = Keywords::of(keywords)?;
    if path.is_file() && !(keywords.only.is_empty() && keywords.exclude.is_empty()) {
        return Err(errors::wrong_value("only and exclude are for folders"));
    }
    let outcome = interrupt::watch(py, |cancel| {
        call(Subject::at(path, &keywords.setup.clone().cancel(cancel)), keywords)
    })?;
    let report = outcome.map_err(|failure| failure.error).and_then(report_of);
    report.map_err(|error| errors::exception(error, Some(path)))?.to_python()
}

/// Loss is an exception in Python, and so is a file of a set that failed.
fn report_of(outcome: Outcome) -> Result<Report, Error> {
    let is_lost = outcome.status == Status::Lost;
    match outcome.details {
        Details::Checked(report) if is_lost => Err(Error::Lost(report)),
        Details::Checked(report) => Ok(Report::Checked(report)),
        Details::Set(report, _) if is_lost || report.count(darn::set::Status::Failed) > 0 => {
            Err(Error::Incomplete(report))
        }
        Details::Set(report, _) => Ok(Report::Set(*report)),
        Details::Protected(protected) => Ok(Report::Protected(protected)),
        _ => Err(Error::Unsuitable("it is one of darn's own files")),
    }
}
