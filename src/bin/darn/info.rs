//! `darn info`.

use std::io::Write;
use std::path::{Path, PathBuf};

use darn::{Options, StreamInfo, sidecar};

use crate::common::{Common, Elsewhere};
use crate::decode::Media;
use crate::failure::{Exit, Failure, stdout};
use crate::files;
use crate::source::Source;
use crate::summary::{self, growth};
use crate::units::{self, count, size};
use crate::verify::protected_file;

/// Describe a stream, a sidecar or a set: its geometry, overhead and guarantees
#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:\n  darn info backup.darn\n  darn info --json film.mkv.dpar")]
pub struct Args {
    /// Streams, sidecars, files that have one, or folders with a set; none, or `-`, means stdin
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,

    #[command(flatten)]
    media: Media,

    #[command(flatten)]
    elsewhere: Elsewhere,
}

impl Args {
    pub fn of(files: Vec<PathBuf>, media: Media) -> Self {
        Self { files, media, elsewhere: Elsewhere::default() }
    }
}

pub fn run(Args { files, media, elsewhere }: Args, common: &Common) -> Result<Exit, Failure> {
    let common = &common.with(&elsewhere, files.len() > 1)?;
    let options = media.apply(common.options(), files.len() > 1)?;
    files::for_each(&files, |path| {
        let (json, text) = match protected_file(path, common) {
            _ if path.is_dir() => of_set(path, &options),
            Some(file) => of_sidecar(&file, &options, common),
            None => of_stream(path, &options),
        }?;
        writeln!(stdout(), "{}", if common.json { json.to_string() } else { text })?;
        Ok(Exit::Success)
    })
}

fn of_stream(path: &Path, options: &Options) -> Result<(serde_json::Value, String), Failure> {
    let (Source { name, .. }, input) = Source::open(path, false)?;
    let info = darn::stream_info(input, options).map_err(|error| Failure::of(error, &name, ""))?;
    let StreamInfo { code, row_bytes, payload_bytes, data_rows, parity_rows, .. } = &info;
    let what = if let Some(shard) = info.shard {
        format!("{shard}; any {} give the data", shard.shards.data())
    } else if let Some(part) = info.part {
        format!("{part}, with bytes {}..{} of {}", part.start, part.end, part.whole_bytes)
    } else if info.streams == 1 {
        "a darn stream".into()
    } else {
        format!("{} darn streams, joined", info.streams)
    };
    let gaps = if info.is_complete {
        ""
    } else {
        ", with frames missing or out of place; run `darn verify`"
    };
    let text = format!(
        "{name}: {what}{gaps}
  size        {}
  frames      {}; the first is {} in {}
  tables      {data_rows} data rows and {parity_rows} parity rows
  rows        {row_bytes} bytes, {payload_bytes} of them data, in the code {code}
  guarantee   each frame survives one hole or cut of up to {}, at any offset,
              or the loss of any {parity_rows} rows of each table
  also mends  scattered bit errors, lost sectors, and dropped or inserted bytes
  memory      decoding takes up to {}",
        growth(info.data_bytes, info.encoded_bytes),
        info.frames,
        size(info.frame_bytes),
        count(info.tables, "table"),
        size(info.burst_bytes),
        size(info.memory_bytes + (1 << 20)),
    );
    Ok((summary::json(&name, "stream", &info), text))
}

fn of_sidecar(
    file: &Path,
    options: &Options,
    common: &Common,
) -> Result<(serde_json::Value, String), Failure> {
    let name = units::name(file);
    let parity = common.parity.as_deref().map_or_else(|| format!("{name}.dpar"), units::name);
    let info = sidecar::info(file, options).map_err(|error| Failure::of(error, &name, ""))?;
    let text = format!(
        "{name}: protected by {parity}
  size        {}
  tables      {}, each across the whole file: {} data rows and {} parity rows
  rows        {} bytes, in the code hamming
  guarantee   the file survives one hole or cut of up to {} ({:.1}%), at any offset,
              or the loss of any {} rows of each table
  also mends  scattered bit errors, lost sectors, dropped or inserted bytes, and the sidecar",
        growth(info.data_bytes, info.data_bytes + info.sidecar_bytes),
        info.tables,
        info.data_rows,
        info.parity_rows,
        info.row_bytes,
        size(info.burst_bytes),
        percent(info.burst_bytes, info.data_bytes),
        info.parity_rows,
    );
    Ok((summary::json(&name, "sidecar", &info), text))
}

fn of_set(folder: &Path, options: &Options) -> Result<(serde_json::Value, String), Failure> {
    let name = units::name(folder);
    let info = darn::set::info(folder, options).map_err(|error| Failure::of(error, &name, ""))?;
    let globs: Vec<_> = info.exclude.iter().map(|glob| units::quoted(glob.as_ref())).collect();
    let text = format!(
        "{name}: a set of {}
  size        {}
  tables      {}, each across all the files: {} data rows and {} parity rows
  guarantee   any one file of up to {} ({:.1}%) can be lost, or any {} rows of each table
  also mends  scattered bit errors, lost sectors, dropped or inserted bytes, and its own parity
  leaves out  {}",
        count(info.files, "file"),
        growth(info.data_bytes, info.data_bytes + info.parity_bytes),
        info.tables,
        info.data_rows,
        info.parity_rows,
        size(info.burst_bytes),
        percent(info.burst_bytes, info.data_bytes),
        info.parity_rows,
        if globs.is_empty() { "nothing".into() } else { globs.join(" ") },
    );
    Ok((summary::json(&name, "set", &info), text))
}

/// Rounded down, since it is a promise.
fn percent(part: u64, whole: u64) -> f64 {
    (1000 * part).checked_div(whole).unwrap_or(1000) as f64 / 10.0
}
