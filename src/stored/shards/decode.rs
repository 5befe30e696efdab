//! Getting the data back from shards.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use super::groups::{Groups, Joined};
use super::lane::Opener;
use super::stripes::{self, StripeCoder};
use crate::format::{Reading, Role};
use crate::io::device::read_up_to;
use crate::io::medium::Purpose;
use crate::io::outlet;
use crate::io::pieces::Piece;
use crate::pipeline::scanner;
use crate::sys::memory::Pool;
use crate::sys::stat::Look;
use crate::{Error, Input, Options, Phase, Report};

/// Bytes at the start of a file in which a row is looked for, to tell a shard from another piece.
const HEAD_LEN: usize = 32 << 10;

/// Decodes the shards of [`encode_shards`](crate::encode_shards), which come in any order. Each is read once, on a
/// thread of its own, so they may be pipes or sockets.
///
/// Each shard mends what it can by itself, and the others make up for the rest. An input that fails, or is a shard of
/// other data, is passed over. [`Report::shards`] says which were, and which shards are missing.
///
/// # Errors
/// Those of [`decode`](crate::decode), with [`Error::Lost`] for too few shards. [`Error::Unsuitable`] if the
/// inputs are not shards, or hold enough shards of two streams.
pub fn decode_shards(
    inputs: impl IntoIterator<Item = impl Into<Input>>,
    output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let opened = |input: Input| Box::new(move || Ok(input)) as Opener;
    let inputs = inputs.into_iter().map(|input| opened(input.into())).collect();
    decode(inputs, output, &options.begin(Phase::Streaming, None))
}

/// As [`decode_shards`], for the files or FIFOs at `paths`.
pub(crate) fn decode_files(
    paths: &[PathBuf],
    output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    decode(openers(paths), output, &options.begin(Phase::Streaming, total_len(paths)))
}

pub(super) fn openers(paths: &[PathBuf]) -> Vec<Opener> {
    let open = |path: PathBuf| move || File::open(path).map(Input::from).map_err(Error::Read);
    paths.iter().map(|path| Box::new(open(path.clone())) as Opener).collect()
}

/// The bytes in those of the files that exist, unless one is a pipe or the like.
pub(super) fn total_len(paths: &[PathBuf]) -> Option<u64> {
    let found = paths.iter().filter_map(|path| path.stat().ok());
    found.map(|found| found.is_file().then(|| found.size())).sum()
}

/// Whether the inputs are to be read as shards: one cannot seek, or most that start with a row start with a shard's.
pub(crate) fn are_shards(paths: &[PathBuf], options: &Options) -> bool {
    let mut votes = 0;
    for path in paths {
        match path.stat() {
            Ok(found) if found.is_file() || found.is_block_device() => {}
            Ok(found) if !found.is_dir() => return true,
            _ => continue,
        }
        let role = File::open(path).ok().and_then(|file| first_role(file, options));
        votes += role.map_or(0, |role| if role.is_shard() { 1 } else { -1 });
    }
    votes > 0
}

/// The role in the first row near the start of `file` whose check holds.
fn first_role(mut file: File, options: &Options) -> Option<Role> {
    let mut head = vec![0; HEAD_LEN];
    read_up_to(&mut head, 0, |into, _| std::io::Read::read(&mut file, into)).ok()?;
    let mut at = 0;
    loop {
        let (skip, reading) = scanner::search(options.backend, &head[at..], HEAD_LEN)?;
        at += skip;
        if let Reading::Label(label) = reading
            && let Some(row) = head[at..].get(..label.header.layout.row_len())
            && label.confirms(row, label.header.layout.digest(row))
        {
            return Some(label.header.role);
        }
        at += 1;
    }
}

fn decode(inputs: Vec<Opener>, output: impl Write, options: &Options) -> Result<Report, Error> {
    let options = options.clone();
    outlet::run("decoder", output, move |outlet| {
        let pool = Pool::new();
        let mut groups = Groups::start(inputs, Purpose::Decode, &pool, &options)?;
        let mut coder = None;
        let mut data = Data { salvage: options.salvage, ..Data::default() };
        while let Some(mut joined) = groups.next()? {
            let shards = joined.group.shards;
            let is_hopeless = (groups.available().count_ones() as usize) < shards.data();
            if is_hopeless && !options.salvage && joined.group.len > 0 {
                data.report.lose(data.report.data_bytes, None);
                groups.account(&mut data.report)?;
                return data.conclude();
            }
            let row_len = joined.header.layout.payload_len();
            let coder =
                coder.get_or_insert_with(|| StripeCoder::new(shards, pool.clone(), &options));
            coder.complete(&mut joined.rows, stripes::first(shards.data()), row_len, 0..row_len);
            data.add(joined);
            outlet.send(&mut data.output)?;
        }
        data.finish(&mut groups)?;
        data.conclude()
    })
}

/// The data of the groups so far, and the account of it.
#[derive(Default)]
pub(super) struct Data {
    salvage: bool,
    pub output: VecDeque<Piece>,
    pub report: Report,
}

impl Data {
    /// Adds the data rows of a group. One that is absent is lost, unless its stripe has enough others.
    pub fn add(&mut self, mut joined: Joined) {
        self.emit(None, joined.start().saturating_sub(self.report.data_bytes));
        let shards = joined.group.shards;
        let mut left = joined.group.len;
        for stripe in joined.rows.chunks_mut(shards.count()) {
            let is_solvable = stripes::present(stripe).count_ones() as usize >= shards.data();
            for row in &mut stripe[..shards.data()] {
                let len = left.min(joined.header.layout.payload_len() as u64);
                left -= len;
                match row.take() {
                    None if is_solvable => self.report.data_bytes += len,
                    row => self.emit(row.map(|row| Piece::Bytes(row).part(0, len)), len),
                }
            }
        }
        self.report.frames += 1;
    }

    fn emit(&mut self, piece: Option<Piece>, len: u64) {
        if len == 0 {
            return;
        }
        let start = self.report.data_bytes;
        self.report.data_bytes += len;
        if piece.is_none() {
            self.report.lose(start, Some(start + len));
        }
        if self.salvage || self.report.lost.is_empty() {
            self.output.push_back(piece.unwrap_or(Piece::Gap(len)));
        }
    }

    /// Reads the rest of the inputs, and completes the report.
    pub fn finish(&mut self, groups: &mut Groups) -> Result<(), Error> {
        if groups.drain()? || !groups.has_ended() {
            self.report.lose(self.report.data_bytes, None);
        }
        groups.account(&mut self.report)
    }

    pub fn conclude(mut self) -> Result<Report, Error> {
        if let Some(found) = self.report.shards.as_ref().filter(|_| !self.report.lost.is_empty()) {
            // Some stripe lacked at least one row more than there are parity shards.
            self.report.worst_load = 1.0 + 1.0 / found.shards.parity() as f64;
        }
        self.report.into_outcome()
    }
}
