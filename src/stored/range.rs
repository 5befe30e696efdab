//! Reading a part of a stream.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::{Bound, ControlFlow, Range, RangeBounds};

use super::atlas::{Atlas, gather};
use super::locator::{Located, Locator, Place};
use super::seekable::{Seekable, Seeker, Stretch};
use crate::format::Label;
use crate::io::input::Source;
use crate::io::medium::Purpose;
use crate::io::pieces::{self, Piece};
use crate::pipeline::decoding::Decoding;
use crate::pipeline::frame::FrameDecoder;
use crate::pipeline::run_decoding;
use crate::sys::memory::Pool;
use crate::{Error, Input, Options, Phase, Report};

/// The fewest and the most bytes of rows that are read at a time.
const READ_LEN: Range<usize> = 64 << 10..1 << 20;

/// What lies at some offset of the data.
enum Part<'a> {
    Bytes(&'a [u8]),
    /// Bytes that are lost, up to this offset, or from here on.
    Lost(Option<u64>),
    End,
}

/// Gives the data at any offset: from just its rows if their checks hold, and else from their frame.
struct Ranged<S> {
    locator: Locator<S>,
    frames: FrameDecoder,
    /// The payloads of the rows last read, and their offset.
    rows: (u64, Vec<u8>),
    /// The frame last decoded: each piece, with its offset.
    mended: Vec<(u64, Piece)>,
    report: Report,
}

impl<S: Seekable> Ranged<S> {
    fn new(input: S, options: &Options) -> Self {
        let locator = Locator::new(input, options);
        let frames = FrameDecoder::new(options, locator.pool.clone());
        Self {
            locator,
            frames,
            rows: (0, Vec::new()),
            mended: Vec::new(),
            report: Report::default(),
        }
    }

    fn in_rows(&self, offset: u64) -> Option<&[u8]> {
        self.rows
            .1
            .get(usize::try_from(offset.checked_sub(self.rows.0)?).ok()?..)
            .filter(|rest| !rest.is_empty())
    }

    fn in_mended(&self, offset: u64) -> Option<Part<'_>> {
        let (start, piece) = self
            .mended
            .get(self.mended.partition_point(|(start, _)| *start <= offset).checked_sub(1)?)?;
        (offset - start < piece.len()).then(|| match piece {
            Piece::Bytes(bytes) => Part::Bytes(&bytes[(offset - start) as usize..]),
            Piece::Gap(len) => Part::Lost(Some(start + len)),
        })
    }

    /// About `wanted` bytes from `offset` will be asked for.
    fn part(&mut self, offset: u64, wanted: usize) -> Result<Part<'_>, Error> {
        self.locator.options.progress.check()?;
        if self.in_rows(offset).is_none() && self.in_mended(offset).is_none() {
            match self.locator.locate(offset)? {
                Located::Frame(place) if self.read_rows(&place, offset, wanted)? => {}
                Located::Frame(place) => self.mend(&place)?,
                Located::Gap(end) => return Ok(Part::Lost(Some(end))),
                Located::End(_) => return Ok(Part::End),
                Located::Broken(_) => return Ok(Part::Lost(None)),
            }
        }
        Ok(self
            .in_rows(offset)
            .map(Part::Bytes)
            .or_else(|| self.in_mended(offset))
            .unwrap_or(Part::Lost(None)))
    }

    /// Reads rows for as long as their checks hold, and returns whether the first did.
    fn read_rows(&mut self, place: &Place, offset: u64, wanted: usize) -> Result<bool, Error> {
        let (header, layout) = (place.header, place.header.layout);
        let first = ((offset - place.data().start) / layout.payload_len() as u64) as usize;
        let count = (wanted.clamp(READ_LEN.start, READ_LEN.end) / layout.payload_len() + 2)
            .min(header.data_rows() - first);
        let (start, bytes) =
            (place.data().start + (first * layout.payload_len()) as u64, &mut self.rows.1);
        bytes.resize(count * layout.row_len(), 0);
        self.locator.input.fill(place.row(first), bytes).inspect_err(|_| bytes.clear())?;
        let is_right = |(index, row): &(usize, &[u8])| {
            Label { header, index: *index }.confirms(row, layout.digest(row))
        };
        let good = (first..).zip(bytes.chunks(layout.row_len())).take_while(is_right).count();
        for row in 0..good {
            let from = row * layout.row_len() + layout.payload().start;
            bytes.copy_within(from..from + layout.payload_len(), row * layout.payload_len());
        }
        bytes.truncate(
            (good as u64 * layout.payload_len() as u64).min(place.data().end - start) as usize
        );
        self.rows.0 = start;
        self.report.mending.verdicts.clean += good as u64;
        self.report.input_bytes += header.bytes_of(count);
        Ok(good > 0)
    }

    fn mend(&mut self, place: &Place) -> Result<(), Error> {
        self.mended.clear();
        let header = &place.header;
        let previous = self.locator.previous_id(place)?;
        // Slips may have moved its ends this far, and a description may lie beyond them.
        let least = if header.layout.is_self_describing() { 0 } else { Options::DEFAULT_BURST };
        let mut margin = header.burst().max(least).max(header.bytes_of(1));
        let pieces = loop {
            let mut report = self.report.clone();
            let (pieces, may_have_more) =
                self.decode_around(place, margin, previous, &mut report)?;
            if !may_have_more || !pieces.iter().any(Piece::is_gap) {
                self.report = report;
                break pieces;
            }
            // A stretch that was inserted or repeated may have moved the missing rows further off.
            margin *= 4;
        };
        let mut end = place.data().start;
        self.mended.extend(pieces.into_iter().map(|piece| {
            end += piece.len();
            (end - piece.len(), piece)
        }));
        Ok(())
    }

    /// Decodes a frame from the rows within `margin` of its place, and says whether a wider one may hold more.
    fn decode_around(
        &mut self,
        place: &Place,
        margin: u64,
        previous: Option<u64>,
        report: &mut Report,
    ) -> Result<(Vec<Piece>, bool), Error> {
        let header = &place.header;
        let Locator { input, options, pool, .. } = &mut self.locator;
        let input_len = input.len();
        let around = (place.at - margin as i64).max(0) as u64
            ..((place.row(header.rows()) + margin as i64).max(0) as u64).min(input_len);
        let mut atlas = Atlas::default();
        atlas.chart(input, around.clone(), pool, &options.muted())?;
        let fill = &mut |_, at, into: &mut [u8]| input.fill(at, into).map(drop);
        for (description, runs) in atlas.descriptions() {
            self.frames
                .describe(gather(description, runs, fill, pool, options)?, &mut Report::default());
        }
        let runs = atlas.frames.get(header).map_or(&[][..], |(runs, _)| runs);
        let gathered = gather(header, runs, fill, pool, options)?;
        let frame =
            (!gathered.rows.is_empty()).then(|| self.frames.decode(gathered, previous, report));
        let pieces = frame
            .filter(|frame| !frame.disowns_previous)
            .map_or_else(|| vec![Piece::Gap(header.len)], |frame| frame.pieces);
        report.frames += 1;
        report.slips += runs.len().saturating_sub(1) as u64;
        report.unreadable_bytes += atlas.unreadable;
        report.input_bytes += around.end.saturating_sub(around.start);

        // A whole decode too gives up on a frame once other frames' rows have gone on for this long.
        let others = atlas.frames.iter().filter(|(other, _)| *other != header);
        let others_len: u64 = others.map(|(other, (_, rows))| other.bytes_of(*rows)).sum();
        let has_given_up = others_len > 2 * header.wire_len() + 4 * Options::DEFAULT_BURST;
        let may_have_more =
            around != (0..input_len) && !has_given_up && margin < options.search_limit;
        Ok((pieces, may_have_more))
    }

    fn loss(&self, start: u64, end: Option<u64>) -> Error {
        let mut report = self.report.clone();
        report.lose(start, end);
        Error::Lost(Box::new(report))
    }
}

/// Decodes any part of a stream that can seek, and reads little more than that part.
///
/// Every byte that it returns has been confirmed. Where rows are damaged, it reads and mends their
/// frame. Reading at bytes that are lost gives an error of the kind [`ErrorKind::InvalidData`] that wraps
/// [`Error::Lost`], and other parts can still be read.
///
/// It cannot notice what lies elsewhere: damage, an end that is cut off, or that a frame which is whole
/// in itself is of another version of the stream than its neighbours.
///
/// ```
/// use std::io::{Cursor, Read, Seek, SeekFrom};
///
/// let stream = darn::encode_all(b"worth keeping", &darn::Options::new())?;
/// let mut decoder = darn::SeekableDecoder::new(Cursor::new(stream), &darn::Options::new())?;
/// decoder.seek(SeekFrom::End(-7))?;
/// assert_eq!(std::io::read_to_string(decoder.by_ref())?, "keeping");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct SeekableDecoder<R> {
    ranged: Ranged<Seeker<R>>,
    position: u64,
}

impl<R: Read + Seek> SeekableDecoder<R> {
    /// For the stream that starts at the position of `input`. None of it is read yet.
    ///
    /// # Errors
    /// [`Error::Read`] if `input` cannot seek.
    pub fn new(input: R, options: &Options) -> Result<Self, Error> {
        Ok(Self {
            ranged: Ranged::new(Seeker::new(input).map_err(Error::Read)?, options),
            position: 0,
        })
    }

    /// What has been found in the parts that have been read.
    pub fn report(&self) -> &Report {
        &self.ranged.report
    }

    /// Gives back the input, at any position.
    pub fn into_inner(self) -> R {
        self.ranged.locator.input.reader
    }
}

impl<R: Read + Seek> Read for SeekableDecoder<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = match self.ranged.part(self.position, into.len())? {
            Part::Bytes(mut bytes) => bytes.read(into)?,
            Part::Lost(end) => return Err(self.ranged.loss(self.position, end).into()),
            Part::End => 0,
        };
        self.position += len as u64;
        Ok(len)
    }
}

/// Only seeking from the end reads anything. It fails if the stream is cut short.
impl<R: Read + Seek> Seek for SeekableDecoder<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let (from, step) = match to {
            SeekFrom::Start(position) => (position, 0),
            SeekFrom::Current(step) => (self.position, step),
            SeekFrom::End(step) => match self.ranged.locator.locate(u64::MAX)? {
                Located::End(len) => (len, step),
                Located::Broken(at) | Located::Gap(at) => {
                    return Err(self.ranged.loss(at, None).into());
                }
                Located::Frame(place) => (place.data().end, step),
            },
        };
        self.position = from
            .checked_add_signed(step)
            .ok_or(io::Error::new(ErrorKind::InvalidInput, "a seek to before the start"))?;
        Ok(self.position)
    }
}

impl<R> std::fmt::Debug for SeekableDecoder<R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SeekableDecoder").field("position", &self.position).finish_non_exhaustive()
    }
}

/// Writes these bytes of the data, or as many of them as there are. An input that can seek is read as
/// by a [`SeekableDecoder`]; any other is decoded up to the end of the range.
///
/// # Errors
/// Those of [`decode`](crate::decode), with [`Error::Lost`] only for bytes within the range.
pub fn decode_range(
    input: impl Into<Input>,
    range: impl RangeBounds<u64>,
    mut output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    let input = input.into();
    let options = &input.suit(options);
    let source = input.open(options, Purpose::Decode)?;
    let is_counted = end < u64::MAX && source.remaining().is_some();
    let options = &options.begin(Phase::Streaming, is_counted.then(|| end.saturating_sub(start)));
    let report = match source {
        Source::Seekable { medium, start: position } => by_seeking(
            Ranged::new(Stretch(medium, position), options),
            start..end,
            &mut output,
            options,
        ),
        source => in_order(source, start..end, &mut output, options),
    }?;
    output.flush().map_err(Error::Write).and_then(|()| report.into_outcome())
}

fn by_seeking(
    mut ranged: Ranged<Stretch>,
    range: Range<u64>,
    output: &mut impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let (mut at, mut losses) = (range.start, Report::default());
    while at < range.end && (options.salvage || losses.lost.is_empty()) {
        let left = usize::try_from(range.end - at).unwrap_or(usize::MAX);
        at += match ranged.part(at, left)? {
            Part::Bytes(bytes) => {
                let bytes = &bytes[..bytes.len().min(left)];
                options.progress.advance(bytes.len());
                output.write_all(bytes).map(|()| bytes.len() as u64).map_err(Error::Write)?
            }
            Part::Lost(Some(end)) => {
                let len = end.min(range.end) - at;
                losses.lose(at, Some(at + len));
                pieces::write_all(
                    output,
                    &mut options.salvage.then_some(Piece::Gap(len)).into_iter().collect(),
                )
                .map(|()| len)
                .map_err(Error::Write)?
            }
            Part::Lost(None) => {
                losses.lose(at, None);
                break;
            }
            Part::End => break,
        };
    }
    Ok(Report { data_bytes: at - range.start, lost: losses.lost, ..ranged.report })
}

fn in_order(
    source: Source,
    range: Range<u64>,
    output: &mut impl Write,
    options: &Options,
) -> Result<Report, Error> {
    // Salvaging gives each byte its offset, and a gap for what is lost.
    let (salvaging, pool) = (&options.clone().salvage(true), Pool::new());
    let (mut decoding, mut at, mut losses) =
        (Decoding::new(salvaging, pool.clone()), 0_u64, Report::default());
    let outcome = run_decoding(source, &mut decoding, &pool, salvaging, |data, report| {
        let cut =
            report.lost.iter().find(|lost| lost.end.is_none()).map_or(u64::MAX, |lost| lost.start);
        let mut wanted = VecDeque::new();
        for piece in data.drain(..) {
            let (start, end) =
                (at.max(range.start), at.saturating_add(piece.len()).min(range.end).min(cut));
            let skip = start - at;
            at = at.saturating_add(piece.len());
            if start < end && piece.is_gap() && (options.salvage || losses.lost.is_empty()) {
                losses.lose(start, Some(end));
            }
            wanted.extend(
                (start < end && (options.salvage || losses.lost.is_empty()))
                    .then(|| piece.part(skip, end - start)),
            );
        }
        pieces::write_all(output, &mut wanted).map_err(Error::Write)?;
        Ok(if at >= range.end || !options.salvage && !losses.lost.is_empty() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    });
    let report = outcome
        .or_else(|error| if let Error::Lost(report) = error { Ok(*report) } else { Err(error) })?;
    if let Some(cut) = report
        .lost
        .iter()
        .find(|lost| lost.end.is_none() && lost.start < range.end)
        .filter(|_| options.salvage || losses.lost.is_empty())
    {
        losses.lose(cut.start.max(range.start), None);
    }
    Ok(Report {
        data_bytes: at.clamp(range.start, range.end.max(range.start)) - range.start,
        lost: losses.lost,
        ..report
    })
}
