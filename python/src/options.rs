//! Keyword arguments, as the library's options.

use std::path::PathBuf;

use darn::Options;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::wrong_value;

/// One that is `None` keeps its default.
pub fn of(keywords: Option<&Bound<'_, PyDict>>) -> PyResult<Options> {
    let mut given = keywords.into_iter().flatten().filter(|(_, value)| !value.is_none());
    given.try_fold(Options::new(), |options, (name, value)| {
        let named = |error: PyErr| {
            let py = value.py();
            PyErr::from_type(error.get_type(py), format!("{name}: {}", error.value(py)))
        };
        with(options, name.extract()?, &value).map_err(named)
    })
}

fn with(options: Options, name: &str, value: &Bound<'_, PyAny>) -> PyResult<Options> {
    Ok(match name {
        "burst" => options.burst(value.extract()?),
        "cached" => options.cached(value.extract()?),
        "code" => options.code(value.extract::<&str>()?.parse().map_err(wrong_value)?),
        "exclude" => value.extract::<Vec<String>>()?.into_iter().fold(options, Options::exclude),
        "force" => options.force(value.extract()?),
        "memory_limit" => options.memory_limit(value.extract()?),
        "only" => value.extract::<Vec<PathBuf>>()?.into_iter().fold(options, Options::only),
        "overhead" => options.overhead(value.extract()?),
        "parity" => options.parity(value.extract::<PathBuf>()?),
        "salvage" => options.salvage(value.extract()?),
        "threads" => options.threads(value.extract()?),
        _ => return Err(PyTypeError::new_err("there is no such option")),
    })
}
