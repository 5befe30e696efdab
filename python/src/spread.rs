//! Shards and parts, between paths and file objects.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use darn::{Error, Input, Options, Part, Shards, StagedFile};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::objects::FileObject;
use crate::report::Report;
use crate::{errors, interrupt, options};

/// A path, or else a binary file object.
#[derive(FromPyObject)]
pub enum Endpoint {
    Path(PathBuf),
    Object(Py<PyAny>),
}

impl Endpoint {
    fn path(&self) -> Option<&Path> {
        if let Self::Path(path) = self { Some(path) } else { None }
    }

    fn into_input(self) -> PyResult<Input> {
        match self {
            Self::Path(path) => open(&path).map(Input::from),
            Self::Object(object) => Ok(Input::reader(FileObject(object))),
        }
    }
}

fn open(path: &Path) -> PyResult<File> {
    File::open(path).map_err(|error| errors::exception(Error::Read(error), Some(path)))
}

enum Output {
    /// A file that takes its name only when it is whole.
    Staged(StagedFile, PathBuf),
    Object(FileObject),
}

/// The outputs of one call.
struct Outputs {
    outputs: Vec<Output>,
    /// The input whose mode and time they take.
    model: Option<Metadata>,
    force: bool,
}

impl Outputs {
    fn open(endpoints: Vec<Endpoint>, inputs: &[&Path], force: bool) -> PyResult<Self> {
        let mut resolved = Vec::new();
        let mut outputs = Vec::new();
        for endpoint in endpoints {
            outputs.push(match endpoint {
                Endpoint::Object(object) => Output::Object(FileObject(object)),
                Endpoint::Path(path) => {
                    let staged = stage(&path, inputs, force)?;
                    let name = darn::internal::resolved(&path);
                    if resolved.contains(&name) {
                        return Err(refusal(&path, "is named for two outputs"));
                    }
                    resolved.push(name);
                    Output::Staged(staged, path)
                }
            });
        }
        let files = inputs.iter().filter_map(|path| path.metadata().ok()).filter(Metadata::is_file);
        Ok(Self { outputs, model: files.min_by_key(openness), force })
    }

    fn writers(&mut self) -> Vec<Box<dyn Write + Send + '_>> {
        let mut writers: Vec<Box<dyn Write + Send>> = Vec::new();
        for output in &mut self.outputs {
            writers.push(match output {
                Output::Staged(staged, _) => Box::new(staged.file()),
                Output::Object(object) => Box::new(object),
            });
        }
        writers
    }

    /// No file is replaced until all the new ones are on their disks.
    fn commit(self, py: Python<'_>) -> PyResult<()> {
        let files: Vec<_> = (self.outputs.into_iter())
            .filter_map(|output| match output {
                Output::Staged(staged, path) => Some((staged, path)),
                Output::Object(_) => None,
            })
            .collect();
        py.detach(|| {
            for (staged, path) in &files {
                darn::internal::sync(staged.file()).map_err(|error| cannot_write(error, path))?;
            }
            files.into_iter().try_for_each(|(staged, path)| {
                let named = staged.commit_synced(self.model.as_ref(), self.force);
                named.map_err(|error| cannot_write(error, &path))
            })
        })
    }
}

/// How many kinds of access a file gives to anyone but its owner.
fn openness(_file: &Metadata) -> u32 {
    #[cfg(unix)]
    return (std::os::unix::fs::MetadataExt::mode(_file) & 0o077).count_ones();
    #[cfg(not(unix))]
    0
}

fn stage(path: &Path, inputs: &[&Path], force: bool) -> PyResult<StagedFile> {
    if let Ok(found) = path.metadata() {
        if inputs.iter().any(|input| darn::internal::is_same_file(input, path)) {
            return Err(refusal(path, "is also an input"));
        }
        if !found.is_file() {
            return Err(refusal(path, "is not a regular file; pass it as an open file object"));
        }
        if !force {
            let message = format!("{}: already exists; force=True replaces it", path.display());
            return Err(io::Error::new(ErrorKind::AlreadyExists, message).into());
        }
    }
    StagedFile::create(path).map_err(|error| cannot_write(error, path))
}

fn refusal(path: &Path, why: &str) -> PyErr {
    errors::wrong_value(format_args!("{}: {why}", path.display()))
}

fn cannot_write(error: io::Error, path: &Path) -> PyErr {
    errors::exception(Error::Write(error), Some(path))
}

/// Does `work` without the GIL, until Ctrl-C.
fn run<T: Send>(
    py: Python<'_>,
    keywords: Option<&Bound<'_, PyDict>>,
    work: impl FnOnce(&Options) -> Result<T, Error> + Send,
) -> PyResult<Result<T, Error>> {
    let options = options::of(keywords)?;
    interrupt::watch(py, |cancel| work(&options.cancel(cancel)))
}

#[pyfunction]
#[pyo3(signature = (source, outputs, data, parity, force, **keywords))]
pub fn encode_shards(
    py: Python<'_>,
    source: Endpoint,
    outputs: Vec<Endpoint>,
    data: usize,
    parity: usize,
    force: bool,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<()> {
    let shards = Shards::new(data, parity).map_err(errors::wrong_value)?;
    let path = source.path().map(Path::to_owned);
    let input = source.into_input()?;
    let mut outputs = Outputs::open(outputs, path.as_deref().as_slice(), force)?;
    run(py, keywords, |options| {
        darn::encode_shards(input, shards, &mut outputs.writers(), options)
    })?
    .map_err(|error| errors::exception(error, path.as_deref()))?;
    outputs.commit(py)
}

#[pyfunction]
#[pyo3(signature = (source, output, number, count, force, **keywords))]
pub fn encode_part(
    py: Python<'_>,
    source: PathBuf,
    output: Endpoint,
    number: u32,
    count: u32,
    force: bool,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<()> {
    let part = Part::new(number, count).map_err(errors::wrong_value)?;
    let file = open(&source)?;
    let mut outputs = Outputs::open(vec![output], &[&source], force)?;
    run(py, keywords, |options| darn::encode_part(file, part, &mut outputs.writers()[0], options))?
        .map_err(|error| errors::exception(error, Some(&source)))?;
    outputs.commit(py)
}

#[pyfunction]
#[pyo3(signature = (pieces, output, salvage, force, **keywords))]
pub fn join(
    py: Python<'_>,
    pieces: Vec<Endpoint>,
    output: Endpoint,
    salvage: bool,
    force: bool,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    let paths: Vec<_> = pieces.iter().filter_map(Endpoint::path).map(Path::to_owned).collect();
    let inputs: Vec<_> = paths.iter().map(PathBuf::as_path).collect();
    let mut outputs = Outputs::open(vec![output], &inputs, force)?;
    let readers = (paths.len() < pieces.len())
        .then(|| pieces.into_iter().map(Endpoint::into_input).collect::<PyResult<Vec<_>>>())
        .transpose()?;
    let outcome = run(py, keywords, |options| {
        let options = &options.clone().salvage(salvage);
        let output = &mut outputs.writers()[0];
        match readers {
            Some(readers) => darn::decode_shards(readers, output, options),
            None => darn::decode_pieces(&paths, output, options),
        }
    })?;
    if outcome.is_ok() || salvage && matches!(outcome, Err(Error::Lost(_))) {
        outputs.commit(py)?;
    }
    report(outcome)
}

#[pyfunction]
#[pyo3(signature = (paths, force, **keywords))]
pub fn repair_shards(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    force: bool,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<Py<PyAny>> {
    report(run(py, keywords, |options| darn::heal_shards(&paths, &options.clone().force(force)))?)
}

fn report(outcome: Result<darn::Report, Error>) -> PyResult<Py<PyAny>> {
    Report::Checked(outcome.map_err(|error| errors::exception(error, None))?.into()).to_python()
}
