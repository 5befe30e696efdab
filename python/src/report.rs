//! The library's reports, as `darn.Report`.

use std::path::Path;

use darn::set::SetReport;
use pyo3::prelude::*;
use serde::Serialize;

use crate::errors::wrong_value;

pub enum Report {
    Protected(darn::sidecar::Protected),
    Checked(Box<darn::Report>),
    Set(SetReport),
}

impl Report {
    pub fn to_python(&self) -> PyResult<Py<PyAny>> {
        match self {
            Self::Protected(protected) => build(protected, true, Vec::new()),
            Self::Checked(report) => build(report, report.is_clean(), Vec::new()),
            // JSON cannot hold every name.
            Self::Set(set) => {
                build(set, set.is_clean(), set.entries.iter().map(|entry| &*entry.path).collect())
            }
        }
    }
}

fn build(fields: &impl Serialize, is_clean: bool, paths: Vec<&Path>) -> PyResult<Py<PyAny>> {
    let fields = serde_json::to_string(fields).map_err(wrong_value)?;
    Python::attach(|py| {
        Ok(py.import("darn._report")?.call_method1("parse", (fields, is_clean, paths))?.unbind())
    })
}
