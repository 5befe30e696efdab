//! Decoding one stream from pieces and copies, in any order.
//!
//! A first pass charts where each frame's rows lie. The links then put the frames in order, and each is
//! read by itself from wherever its rows are.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::atlas::{Atlas, gather};
use super::seekable::{Seekable, Stretch};
use crate::format::{Header, Kind, Label};
use crate::io::input::open_seekable;
use crate::io::outlet;
use crate::pipeline::chain::Chain;
use crate::pipeline::frame::FrameDecoder;
use crate::sys::memory::Pool;
use crate::sys::stat::Look;
use crate::{Error, Options, Report};

/// Decodes the one stream that these files hold rows of: volumes in any order, of which some may be
/// missing or overlap, or copies that are each beyond repair. Each is read twice.
///
/// # Errors
/// Those of [`decode`](crate::decode), and [`Error::Unsuitable`] for an input that cannot seek, or if
/// they hold most of more than one stream.
pub fn decode_pieces(
    pieces: &[impl AsRef<Path>],
    output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let (paths, options) =
        (pieces.iter().map(|path| path.as_ref().into()).collect(), options.clone());
    outlet::run("decoder", output, move |outlet| {
        let (mut pieces, pool) =
            (Pieces { paths, options: &options, open: None, lens: Vec::new() }, Pool::new());
        let (mut atlas, mut report) = (Atlas::default(), Report::default());
        for number in 0..pieces.paths.len() {
            let piece = pieces.open(number)?;
            let len = piece.len();
            atlas.chart(piece, 0..len, &pool, &options)?;
            pieces.lens.push(len);
        }
        (report.input_bytes, report.unreadable_bytes) =
            (pieces.lens.iter().sum(), atlas.unreadable);
        let order = order(&atlas)?;
        if order.is_empty() {
            return Err(atlas
                .refusal
                .unwrap_or(Error::NotDarn { searched: report.input_bytes, stopped_early: false }));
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
        for header in order {
            let gathered = gather(&header, &atlas.frames[&header].0, &mut fill, &pool, &options)?;
            used += header.bytes_of(atlas.frames[&header].1);
            if !gathered.rows.is_empty() {
                let frame = frames.decode(gathered, chain.previous_id(&header), &mut report);
                chain.admit(frame, &mut report);
                report.frames += 1;
            }
            outlet.send(&mut chain.output)?;
        }
        chain.end(&mut report);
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
    for header in atlas.frames.keys().filter(|header| header.kind != Kind::Description) {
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
    while order.last().is_none_or(|tip| tip.kind != Kind::Last) {
        let tip = order.last();
        // Only a last frame is empty, so each step goes further.
        let from = tip.map_or(0, |tip| tip.end().max(tip.offset + 1));
        let Some((_, rivals)) = by_offset.range(from..).next() else { break };
        let rank = |header: &&&Header| {
            (
                tip.is_some_and(|tip| header.follows(tip)),
                is_substantial(header),
                is_followed(header),
                rows(header),
                header.id,
            )
        };
        order.extend(rivals.iter().max_by_key(rank).map(|&&header| header));
    }
    let is_chosen = |header: &Header| {
        order
            .binary_search_by_key(&header.offset, |own| own.offset)
            .is_ok_and(|place| order[place] == *header)
    };
    let is_another_stream = |header: &&Header| {
        (header.is_first() || header.kind == Kind::Last)
            && is_substantial(header)
            && !is_chosen(header)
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

    /// Reads on into the start of the piece `sequel`, past the end of this one.
    fn fill(
        &mut self,
        number: usize,
        at: i64,
        into: &mut [u8],
        sequel: Option<usize>,
    ) -> Result<(), Error> {
        let within = (self.lens[number] as i64 - at).clamp(0, into.len() as i64) as usize;
        self.open(number)?.fill(at, into)?;
        match sequel.filter(|_| within < into.len()) {
            Some(sequel) => self.open(sequel)?.fill(0, &mut into[within..]).map(drop),
            None => Ok(()),
        }
    }

    /// For each piece that ends within a row, the one that starts with the rest of it, if there is one.
    fn sequels(&mut self, atlas: &mut Atlas) -> Result<HashMap<usize, usize>, Error> {
        let mut by_head_len = HashMap::<u64, Vec<usize>>::new();
        for (number, first) in atlas.first_rows.iter().enumerate() {
            by_head_len.entry(first.unwrap_or(self.lens[number])).or_default().push(number);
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
            let missing =
                u64::try_from(at + row_len - len).ok().filter(|&missing| missing > 0 && at < len);
            for &sequel in missing.and_then(|len| by_head_len.get(&len)).into_iter().flatten() {
                row.resize(header.layout.row_len(), 0);
                self.fill(run.input, at, &mut row, Some(sequel))?;
                let is_right = |label: &Label| {
                    label.header.layout == header.layout
                        && label.confirms(&row, header.layout.digest(&row))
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
