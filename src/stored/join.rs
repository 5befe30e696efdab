//! Decoding one stream from pieces and copies, in any order.
//!
//! A first pass charts where each frame's rows lie. The links then put the frames in order, and each is
//! read by itself from wherever its rows are.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::atlas::{Atlas, gather};
use super::seekable::{Seekable, Stretch};
use super::shards;
use crate::format::{Header, Kind, Label, Role};
use crate::io::input::open_seekable;
use crate::io::outlet;
use crate::pipeline::chain::Chain;
use crate::pipeline::frame::FrameDecoder;
use crate::pipeline::scanner::Sighting;
use crate::report::ShardInfo;
use crate::sys::memory::Pool;
use crate::sys::stat::Look;
use crate::table::Arrival;
use crate::{Error, Options, Phase, Report};

/// Decodes the one stream that these files hold rows of, in any order: volumes, of which some may be missing or
/// overlap; copies that are each beyond repair; or the parts of [`encode_part`](crate::encode_part). Each is read twice.
///
/// Shards are decoded as by [`decode_shards`](crate::decode_shards). They may be FIFOs, and some may not exist.
///
/// # Errors
/// Those of [`decode`](crate::decode), and [`Error::Unsuitable`] for an input that cannot seek and is no shard, or if
/// they hold most of more than one stream.
pub fn decode_pieces(
    pieces: &[impl AsRef<Path>],
    mut output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let paths: Vec<PathBuf> = pieces.iter().map(|path| path.as_ref().into()).collect();
    if !shards::decode::are_shards(&paths, options) {
        match decode_charted(paths.clone(), &mut output, options.clone()) {
            // They are shards that have all lost their first rows.
            Err(Error::LoneShard(_)) => {}
            outcome => return outcome,
        }
    }
    shards::decode::decode_files(&paths, output, options)
}

fn decode_charted(
    paths: Vec<PathBuf>,
    output: impl Write,
    options: Options,
) -> Result<Report, Error> {
    outlet::run("decoder", output, move |outlet| {
        let (mut pieces, pool) =
            (Pieces { paths, options: &options, open: None, lens: Vec::new() }, Pool::new());
        let (mut atlas, mut report) = (Atlas::default(), Report::default());
        for number in 0..pieces.paths.len() {
            let len = pieces.open(number)?.len();
            pieces.lens.push(len);
        }
        let charting = options.begin(Phase::Checking, Some(pieces.lens.iter().sum()));
        for number in 0..pieces.paths.len() {
            let len = pieces.lens[number];
            atlas.chart(pieces.open(number)?, 0..len, &pool, &charting)?;
        }
        (report.input_bytes, report.unreadable_bytes) =
            (pieces.lens.iter().sum(), atlas.unreadable);
        let fullest = atlas.frames.iter().max_by_key(|(_, (_, rows))| rows);
        if let Some(shard) = fullest.and_then(|(header, _)| ShardInfo::of(&header.role)) {
            return Err(Error::LoneShard(shard));
        }
        let order = order(&atlas)?;
        // Rows that cannot be decoded may fill a hole. More of them than that are a stream of their own.
        let absent_rows: usize =
            order.iter().map(|header| header.rows().saturating_sub(atlas.frames[header].1)).sum();
        if let Some(refusal) = atlas
            .refusal
            .take()
            .filter(|_| atlas.refused_rows > absent_rows as u64 + atlas.guessed_rows)
        {
            return Err(refusal);
        }
        if order.is_empty() {
            return Err(Error::NotDarn { searched: report.input_bytes, stopped_early: false });
        }
        let sequels = pieces.sequels(&mut atlas)?;
        let mut fill = |number, at, into: &mut [u8]| {
            pieces.fill(number, at, into, sequels.get(&number).copied())
        };
        let (mut frames, mut chain, mut used) =
            (FrameDecoder::new(&options, pool.clone()), Chain::new(options.salvage), 0);
        for (header, runs) in atlas.descriptions() {
            frames.describe(
                gather(header, runs, &mut fill, &pool, &options)?,
                &mut Report::default(),
            );
        }
        let decoding = options
            .progress
            .begin(Phase::Streaming, Some(order.iter().map(|header| header.len).sum()));
        for header in order {
            decoding.tell_watcher(header.len);
            let gathered = gather(&header, &atlas.frames[&header].0, &mut fill, &pool, &options)?;
            used += header.bytes_of(atlas.frames[&header].1);
            if !gathered.rows.is_empty() {
                let frame = frames.decode(gathered, chain.previous_id(&header), &mut report);
                chain.admit(frame, &mut report);
                report.frames += 1;
            }
            outlet.send(&mut chain.output)?;
        }
        chain.finish(&mut report);
        outlet.send(&mut chain.output)?;
        if report.frames == 0 {
            report.lose(0, None);
        }
        used += atlas
            .descriptions()
            .map(|(header, _)| header.bytes_of(atlas.frames[header].1))
            .sum::<u64>();
        // Places in several inputs make no map.
        Report {
            skipped_bytes: report.input_bytes.saturating_sub(used),
            map: Default::default(),
            ..report
        }
        .into_outcome()
    })
}

/// The frames of the stream, by their links, and across gaps by their offsets.
fn order(atlas: &Atlas) -> Result<Vec<Header>, Error> {
    let mut by_offset = BTreeMap::<u64, Vec<&Header>>::new();
    // An empty part has nothing to add, unless the whole is empty.
    let is_idle = |header: &Header| {
        matches!(header.role, Role::Part { whole_len: 1.., .. }) && header.len == 0
    };
    for header in
        atlas.frames.keys().filter(|header| header.kind != Kind::Description && !is_idle(header))
    {
        by_offset.entry(header.offset).or_default().push(header);
    }
    let rows = |header: &Header| atlas.frames[header].1;
    let is_substantial =
        |header: &Header| rows(header) >= header.data_rows() && 2 * rows(header) > header.rows();
    let is_followed = |header: &Header| {
        by_offset
            .get(&header.end())
            .is_some_and(|next| next.iter().any(|next| next.follows(header)))
    };
    let mut order: Vec<Header> = Vec::new();
    let mut chosen = HashSet::new();
    loop {
        let tip = order.last();
        let may_be_next = |header: &&Header| {
            !chosen.contains(*header) && tip.is_none_or(|tip| may_come_after(header, tip))
        };
        let rank = |header: &&Header| {
            (
                tip.is_some_and(|tip| header.follows(tip) || header.resumes(tip)),
                is_substantial(header),
                // A stream can be appended at offset 0, to an empty one.
                !matches!(header.role, Role::Appended { .. }),
                is_followed(header),
                rows(header),
                header.id,
            )
        };
        let mut later = by_offset.range(tip.map_or(0, Header::end)..).map(|(_, rivals)| rivals);
        let next =
            later.find_map(|rivals| rivals.iter().copied().filter(may_be_next).max_by_key(rank));
        let Some(next) = next else { break };
        chosen.insert(*next);
        order.push(*next);
    }
    let is_another_stream = |header: &&Header| {
        (header.is_first() || header.kind == Kind::Last)
            && is_substantial(header)
            && !chosen.contains(*header)
    };
    // One row is all that a tiny frame needs, and says little about whose stream this is.
    let is_contested = |header: &Header| {
        !is_substantial(header)
            && rows(header) >= header.data_rows()
            && by_offset.values().map(Vec::len).sum::<usize>() > 1
    };
    if by_offset.values().flatten().any(is_another_stream)
        || matches!(&order[..], [only] if is_contested(only))
    {
        return Err(Error::Unsuitable("the pieces hold more than one stream"));
    }
    Ok(order)
}

/// Whether a frame can be of the same data as the `earlier` one.
fn may_come_after(header: &Header, earlier: &Header) -> bool {
    match (earlier.role, header.role) {
        (_, Role::Appended { .. }) => true,
        (Role::Part { whole_len, .. }, Role::Part { whole_len: own, .. }) => own == whole_len,
        _ => earlier.kind != Kind::Last && header.role.matches(&earlier.role),
    }
}

/// The rest of a row that is cut at the end of one piece: it starts at `at` in another.
#[derive(Clone, Copy)]
struct Sequel {
    piece: usize,
    at: u64,
}

/// The inputs. There may be more than can be open at once.
struct Pieces<'a> {
    paths: Vec<PathBuf>,
    options: &'a Options,
    open: Option<(usize, Stretch)>,
    lens: Vec<u64>,
}

impl Pieces<'_> {
    fn open(&mut self, number: usize) -> Result<&mut Stretch, Error> {
        let open = match self.open.take().filter(|(open, _)| *open == number) {
            Some(open) => open,
            None => {
                let path = &self.paths[number];
                let named = |error: io::Error| {
                    Error::Read(io::Error::new(error.kind(), format!("{path:?}: {error}")))
                };
                let found = path.stat().map_err(named)?;
                let file = (found.is_file() || found.is_block_device()).then(|| File::open(path));
                let file = file.ok_or(Error::Unsuitable(
                    "each piece must be a file or a disk, since it is read twice",
                ))?;
                (
                    number,
                    Stretch(
                        file.and_then(|file| open_seekable(file, self.options)).map_err(named)?,
                        0,
                    ),
                )
            }
        };
        Ok(&mut self.open.insert(open).1)
    }

    /// Reads on into `sequel`, past the end of this one.
    fn fill(
        &mut self,
        number: usize,
        at: i64,
        into: &mut [u8],
        sequel: Option<Sequel>,
    ) -> Result<(), Error> {
        let within = (self.lens[number] as i64 - at).clamp(0, into.len() as i64) as usize;
        self.open(number)?.fill(at, into)?;
        match sequel.filter(|_| within < into.len()) {
            Some(sequel) => {
                self.open(sequel.piece)?.fill(sequel.at as i64, &mut into[within..]).map(drop)
            }
            None => Ok(()),
        }
    }

    /// For each piece that ends within a row, where another has the rest of it, if one does.
    fn sequels(&mut self, atlas: &mut Atlas) -> Result<HashMap<usize, Sequel>, Error> {
        // Each piece and the bytes before its first row, by that row's number. A last piece may have no row.
        let mut heads = HashMap::<usize, Vec<(usize, u64)>>::new();
        for (piece, first) in atlas.first_rows.iter().enumerate() {
            let (head_len, index) = first.unwrap_or((self.lens[piece], 0));
            heads.entry(index).or_default().push((piece, head_len));
        }
        let (mut sequels, mut row, mut unseen) = (HashMap::new(), Vec::new(), Vec::new());
        for (header, run) in atlas
            .frames
            .iter()
            .flat_map(|(header, (runs, _))| runs.iter().map(move |run| (header, run)))
        {
            // A row that is cut within its label has not been seen.
            let (len, row_len, end) = (
                self.lens[run.input] as i64,
                header.bytes_of(1) as i64,
                run.place_of(header, run.rows.end),
            );
            let at = if end > len { end - row_len } else { end };
            let missing = at + row_len - len;
            if missing <= 0 || at >= len {
                continue;
            }
            // The row after the cut one is the first of its piece, and may be in the next frame.
            let next = run.rows.end + usize::from(at == end);
            let candidates =
                [next, 0, 1].into_iter().filter_map(|index| heads.get(&index)).flatten();
            for &(piece, head_len) in candidates {
                // Pieces that overlap by less than a row have more than its rest before their first row.
                let Some(overlap) = head_len.checked_sub(missing as u64) else { continue };
                let sequel = Sequel { piece, at: overlap };
                row.resize(header.layout.row_len(), 0);
                self.fill(run.input, at, &mut row, Some(sequel))?;
                let is_right = |label: &Label| {
                    let layout = &header.layout;
                    let backend = self.options.backend;
                    // If the cut is past the check, that holds with any piece, and only the row code can tell.
                    let is_checked = len - at < layout.check().end as i64 || layout.code.is_some();
                    label.header.layout == *layout
                        && match Sighting::examine(backend, 0, *label, &row).arrival {
                            Arrival::Checked => is_checked,
                            arrival => arrival == Arrival::Clean,
                        }
                };
                if let Some(label) = Label::read(&row).label().filter(is_right) {
                    sequels.insert(run.input, sequel);
                    unseen.extend((at == end).then_some((run.input, at as u64, label)));
                    break;
                }
            }
        }
        unseen.into_iter().for_each(|(input, at, label)| atlas.add_row(input, at, label));
        Ok(sequels)
    }
}
