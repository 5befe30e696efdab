//! A stream's geometry, from its labels alone.

use std::collections::VecDeque;

use serde::Serialize;

use crate::codes::CodeSpec;
use crate::format::{Header, Kind, Label, Layout, MAX_LABEL_LEN, Reading};
use crate::io::input::Source;
use crate::io::medium::Purpose;
use crate::pipeline::room::Room;
use crate::pipeline::scanner;
use crate::pipeline::sequence::{Placement, Sequence};
use crate::progress::Monitor;
use crate::report::{PartInfo, ShardInfo};
use crate::{Error, Input, Options, Phase};

/// Bytes searched for a label at a time.
const STRIDE: usize = 16 << 10;

/// What a stream's labels say of it. The geometry is that of its first frame.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StreamInfo {
    /// The row code.
    pub code: String,
    /// Streams joined in the input.
    pub streams: u64,
    /// Frames of data.
    pub frames: u64,
    /// Whether every frame follows the one before, every stream has its end, and no stream seems missing.
    pub is_complete: bool,
    /// Bytes of data.
    pub data_bytes: u64,
    /// Bytes of the input.
    pub encoded_bytes: u64,
    /// Bytes in a row.
    pub row_bytes: u64,
    /// Bytes of data in a row.
    pub payload_bytes: u64,
    /// Tables in a frame.
    pub tables: u64,
    /// The most data rows in a table.
    pub data_rows: u64,
    /// Parity rows in a table.
    pub parity_rows: u64,
    /// Bytes in a frame.
    pub frame_bytes: u64,
    /// The longest hole or cut that every frame survives, at any offset.
    pub burst_bytes: u64,
    /// The least [`Options::memory_limit`] under which it decodes.
    pub memory_bytes: u64,
    /// If the input is one part alone, which is then complete without the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<PartInfo>,
    /// If the input is one shard alone. The data is then the shard's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shard: Option<ShardInfo>,
}

/// Describes a stream from one label of each frame. This says nothing of damage.
///
/// # Errors
/// [`Error::NotDarn`] or [`Error::NewerFormat`] if it finds no label that it can read, and
/// [`Error::Read`].
pub fn stream_info(input: impl Into<Input>, options: &Options) -> Result<StreamInfo, Error> {
    let input = input.into();
    let (is_first_only, source) =
        (input.suit(options).first == Some(true), input.open(options, Purpose::Decode)?);
    let monitor = options.progress.begin(Phase::Checking, source.remaining());
    let mut input = Skipping { source, position: 0, bytes: VecDeque::new(), monitor };
    let mut survey = Survey::default();
    let mut at = 0;
    loop {
        let bytes = input.read(at, STRIDE + MAX_LABEL_LEN)?;
        let is_at_end = bytes.is_empty();
        match scanner::search(options.backend, bytes, STRIDE) {
            Some((skip, Reading::Label(label))) => {
                let header = label.header;
                let end = at + skip as u64 + header.bytes_of(header.rows() - label.index);
                survey.add(&label, end);
                // Land a little short of the next frame, in case bytes were dropped.
                at = end - header.bytes_of(1) / 2;
                if is_first_only && header.ends_whole() {
                    input.position = end;
                    break;
                }
            }
            Some((_, Reading::Newer { version })) => return Err(Error::NewerFormat { version }),
            _ if survey.info.frames == 0 && (is_at_end || at > options.search_limit) => {
                return Err(Error::NotDarn { searched: input.position, stopped_early: !is_at_end });
            }
            _ if is_at_end => break,
            _ => at += STRIDE as u64,
        }
    }
    Ok(StreamInfo { encoded_bytes: input.position, ..survey.finish() })
}

/// What the labels so far have said.
#[derive(Default)]
struct Survey {
    info: StreamInfo,
    sequence: Sequence,
    /// The first frame, and the latest with where it ends.
    first: Option<Header>,
    latest: Option<(Header, u64)>,
    description_len: u64,
    has_gap: bool,
}

impl Survey {
    /// Adds the frame of a row that puts the frame's end at `end`.
    fn add(&mut self, &Label { header, index }: &Label, end: u64) {
        if header.kind == Kind::Description {
            self.description_len = self.description_len.max(header.wire_len());
            return;
        }
        let Some((earlier, earlier_end)) = self.latest.replace((header, end)) else {
            self.first = Some(header);
            self.info = StreamInfo::with_geometry_of(&header);
            return self.count(&header, Placement::NewWhole);
        };
        if earlier == header && index > 0 {
            return;
        }
        let placement = self.sequence.place(&header);
        let bytes = earlier_end..end.saturating_sub(header.wire_len());
        let room = Room {
            earlier: &earlier,
            later: &header,
            bytes,
            description_len: self.description_len,
        };
        self.has_gap |= match placement {
            Placement::SameStream { .. } => !header.follows(&earlier),
            Placement::SameWhole { gap } => gap > 0,
            Placement::NewWhole => {
                header.offset > 0 || !earlier.ends_whole() || room.may_hide_stream(placement)
            }
            Placement::Orphan | Placement::Misplaced => true,
        };
        self.info.streams += u64::from(earlier.kind == Kind::Last || header.is_first());
        self.count(&header, placement);
    }

    fn count(&mut self, header: &Header, placement: Placement) {
        self.sequence.advance(header, placement);
        let info = &mut self.info;
        info.frames += 1;
        info.data_bytes += header.len;
        info.burst_bytes = info.burst_bytes.min(header.burst());
        info.memory_bytes = info.memory_bytes.max(header.memory());
    }

    fn finish(self) -> StreamInfo {
        let (Some(first), Some((last, _))) = (self.first, self.latest) else { return self.info };
        let lone =
            (self.info.streams == 1 && first.role.matches(&last.role)).then_some(&first.role);
        let part = lone.and_then(PartInfo::of);
        let has_both_ends = match part {
            Some(_) => first.is_first() && last.kind == Kind::Last,
            None => first.offset == 0 && last.ends_whole(),
        };
        let shard = lone.and_then(ShardInfo::of);
        StreamInfo { is_complete: has_both_ends && !self.has_gap, part, shard, ..self.info }
    }
}

impl StreamInfo {
    fn with_geometry_of(header: &Header) -> Self {
        Self {
            code: code_name(&header.layout),
            streams: 1,
            row_bytes: header.bytes_of(1),
            payload_bytes: header.layout.payload_len() as u64,
            tables: header.depth as u64,
            data_rows: header.data_rows_in(0) as u64,
            parity_rows: header.parity as u64,
            frame_bytes: header.wire_len(),
            burst_bytes: header.burst(),
            ..Self::default()
        }
    }
}

fn code_name(layout: &Layout) -> String {
    match layout.code.as_ref().map(|tag| tag.inline().map(CodeSpec::from_bytes)) {
        None => CodeSpec::default().to_string(),
        Some(None) => "alist".into(),
        Some(Some(spec)) => spec.map_or("unknown".into(), |spec| spec.to_string()),
    }
}

/// Reads here and there in an input, always moving forward.
struct Skipping {
    source: Source,
    /// The furthest position reached, which is at most the input's length.
    position: u64,
    /// The bytes just before it.
    bytes: VecDeque<u8>,
    monitor: Monitor,
}

impl Skipping {
    /// `len` bytes from `at`, or as many as there are.
    fn read(&mut self, at: u64, len: usize) -> Result<&[u8], Error> {
        self.monitor.check()?;
        let before = self.position;
        let end = at + len as u64;
        match &mut self.source {
            Source::Seekable { medium, start } => {
                self.position = end.min(medium.len - *start);
                self.bytes.resize(self.position.saturating_sub(at) as usize, 0);
                medium
                    .read(self.bytes.make_contiguous(), *start + at, drop)
                    .map_err(Error::Read)?;
            }
            Source::Sequential(input) => loop {
                self.bytes.drain(
                    ..self.bytes.len().saturating_sub(self.position.saturating_sub(at) as usize),
                );
                let piece =
                    &mut [0; 1 << 16][..end.saturating_sub(self.position).min(1 << 16) as usize];
                let (read, _) = if piece.is_empty() {
                    (0, 0)
                } else {
                    input.read(piece).map_err(Error::Read)?
                };
                if read == 0 {
                    break;
                }
                self.bytes.extend(&piece[..read]);
                self.position += read as u64;
            },
        }
        self.monitor.tell_watcher(self.position.saturating_sub(before));
        Ok(self.bytes.make_contiguous())
    }
}
