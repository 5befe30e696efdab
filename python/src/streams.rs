//! Streams, between bytes and file objects.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use darn::{Options, SeekableDecoder};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::errors::{exception, of_io};
use crate::objects::FileObject;
use crate::options;

/// Is only called without the GIL, which the holder of the lock may need.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pyclass(frozen)]
pub struct Encoder(Mutex<darn::Encoder<FileObject>>);

#[pymethods]
impl Encoder {
    #[new]
    #[pyo3(signature = (output, earlier=None, **keywords))]
    fn new(
        output: Py<PyAny>,
        earlier: Option<Py<PyAny>>,
        keywords: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let options = &options::of(keywords)?;
        let encoder = match earlier {
            Some(earlier) => darn::Encoder::after(FileObject(earlier), FileObject(output), options),
            None => darn::Encoder::new(FileObject(output), options),
        };
        Ok(Self(Mutex::new(encoder.map_err(|error| exception(error, None))?)))
    }

    fn write(&self, py: Python<'_>, data: &[u8]) -> PyResult<()> {
        py.detach(|| lock(&self.0).write_all(data)).map_err(of_io)
    }

    fn flush(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| lock(&self.0).flush()).map_err(of_io)
    }

    fn finish(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| lock(&self.0).try_finish()).map_err(|error| exception(error, None))
    }
}

#[pyfunction]
#[pyo3(signature = (stream, output, **keywords))]
pub fn decode(
    py: Python<'_>,
    stream: &[u8],
    output: Py<PyAny>,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<()> {
    let options = options::of(keywords)?;
    py.detach(|| darn::decode_all_to(stream, FileObject(output), &options))
        .map_err(|error| exception(error, None))
}

/// For a stream whose bytes may change, and so cannot be borrowed. Unless this is true, `output` is of no use.
#[pyfunction]
#[pyo3(signature = (source, output, **keywords))]
pub fn copy_if_undamaged(
    py: Python<'_>,
    source: Py<PyAny>,
    output: Py<PyAny>,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<bool> {
    let (source, output, options) =
        (FileObject(source), FileObject(output), options::of(keywords)?);
    py.detach(|| darn::internal::copy_if_undamaged(source, output, &options)).map_err(of_io)
}

/// Reading in order notices all that is wrong with a stream. Reading in parts skips what it need not read.
enum Reading {
    InOrder(Box<darn::Decoder<FileObject>>),
    InParts(Box<SeekableDecoder<FileObject>>),
}

#[pyclass(frozen)]
pub struct Decoder(Mutex<Reading>);

#[pymethods]
impl Decoder {
    #[new]
    #[pyo3(signature = (source, seeks, **keywords))]
    fn new(source: Py<PyAny>, seeks: bool, keywords: Option<&Bound<'_, PyDict>>) -> PyResult<Self> {
        let (source, options): (_, Options) = (FileObject(source), options::of(keywords)?);
        Ok(Self(Mutex::new(if seeks {
            let decoder = SeekableDecoder::new(source, &options);
            Reading::InParts(decoder.map_err(|error| exception(error, None))?.into())
        } else {
            Reading::InOrder(darn::Decoder::new(source, &options).into())
        })))
    }

    fn read<'py>(&self, py: Python<'py>, most: usize) -> PyResult<Bound<'py, PyBytes>> {
        let mut data = vec![0; most];
        let len = py.detach(|| match &mut *lock(&self.0) {
            Reading::InOrder(decoder) => decoder.read(&mut data),
            Reading::InParts(decoder) => decoder.read(&mut data),
        });
        Ok(PyBytes::new(py, &data[..len.map_err(of_io)?]))
    }

    /// Writes all that is left to `output`.
    fn drain(&self, py: Python<'_>, output: Py<PyAny>) -> PyResult<()> {
        let mut output = io::BufWriter::with_capacity(256 << 10, FileObject(output));
        let copied = py.detach(|| match &mut *lock(&self.0) {
            Reading::InOrder(decoder) => loop {
                let len = decoder.fill_buf().and_then(|data| output.write(data))?;
                decoder.consume(len);
                if len == 0 {
                    break output.flush();
                }
            },
            Reading::InParts(decoder) => {
                io::copy(decoder, &mut output).and_then(|_| output.flush())
            }
        });
        copied.map_err(of_io)
    }

    /// To `offset` from the start, or with `from_end` from there.
    fn seek(&self, py: Python<'_>, offset: i64, from_end: bool) -> PyResult<u64> {
        let to = if from_end { SeekFrom::End(offset) } else { SeekFrom::Start(offset.try_into()?) };
        let reached = py.detach(|| match &mut *lock(&self.0) {
            Reading::InParts(decoder) => decoder.seek(to),
            Reading::InOrder(_) => Err(io::ErrorKind::NotSeekable.into()),
        });
        reached.map_err(of_io)
    }
}
