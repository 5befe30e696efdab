//! Keyword arguments, as the library's options.

use darn::Options;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::wrong_value;

pub fn of(keywords: Option<&Bound<'_, PyDict>>) -> PyResult<Options> {
    let mut options = Options::new();
    for_each(keywords, |name, value| {
        options = with(options.clone(), name, value)?;
        Ok(())
    })?;
    Ok(options)
}

/// Has `take` read each keyword, and names it in any error. One that is `None` keeps its default.
pub fn for_each(
    keywords: Option<&Bound<'_, PyDict>>,
    mut take: impl FnMut(&str, &Bound<'_, PyAny>) -> PyResult<()>,
) -> PyResult<()> {
    let mut given = keywords.into_iter().flatten().filter(|(_, value)| !value.is_none());
    given.try_for_each(|(name, value)| {
        let named = |error: PyErr| {
            let py = value.py();
            PyErr::from_type(error.get_type(py), format!("{name}: {}", error.value(py)))
        };
        take(name.extract()?, &value).map_err(named)
    })
}

pub fn unknown() -> PyErr {
    PyTypeError::new_err("there is no such option")
}

fn with(options: Options, name: &str, value: &Bound<'_, PyAny>) -> PyResult<Options> {
    Ok(match name {
        "burst" => options.burst(value.extract()?),
        "code" => options.code(value.extract::<&str>()?.parse().map_err(wrong_value)?),
        "memory_limit" => options.memory_limit(value.extract()?),
        "overhead" => options.overhead(value.extract()?),
        "salvage" => options.salvage(value.extract()?),
        "threads" => options.threads(value.extract()?),
        _ => return Err(unknown()),
    })
}
