//! A stream's geometry, from its labels alone.

use std::collections::VecDeque;
use std::io;

use serde::Serialize;

use crate::codes::CodeSpec;
use crate::format::{Header, Kind, Layout, MAX_LABEL_LEN, Reading};
use crate::io::input::Source;
use crate::io::medium::Purpose;
use crate::pipeline::scanner;
use crate::{Error, Input, Options};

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
    /// Whether every frame follows the one before, and every stream has its end.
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
    let mut input = Skipping { source, position: 0, bytes: VecDeque::new() };
    let mut info = StreamInfo { is_complete: true, burst_bytes: u64::MAX, ..StreamInfo::default() };
    let (mut previous, mut at) = (None::<Header>, 0);
    loop {
        let bytes = input.read(at, STRIDE + MAX_LABEL_LEN).map_err(Error::Read)?;
        let (is_at_end, is_new) = (bytes.is_empty(), info.frames == 0);
        match scanner::search(options.backend, bytes, STRIDE) {
            Some((skip, Reading::Label(label))) => {
                let header = label.header;
                // Land a little short of the next frame, in case bytes were dropped.
                at += skip as u64 + header.bytes_of(header.rows() - label.index)
                    - header.bytes_of(1) / 2;
                let is_repeat = previous == Some(header) && label.index > 0;
                if header.kind != Kind::Description && !is_repeat {
                    info.add(&header, previous.replace(header));
                }
                if is_first_only && header.kind == Kind::Last {
                    input.position = at + header.bytes_of(1) / 2;
                    break;
                }
            }
            Some((_, Reading::Newer { version })) => return Err(Error::NewerFormat { version }),
            _ if is_new && (is_at_end || at > options.search_limit) => {
                return Err(Error::NotDarn { searched: input.position, stopped_early: !is_at_end });
            }
            _ if is_at_end => break,
            _ => at += STRIDE as u64,
        }
    }
    info.is_complete &= previous.is_some_and(|last| last.kind == Kind::Last);
    Ok(StreamInfo { encoded_bytes: input.position, ..info })
}

impl StreamInfo {
    fn add(&mut self, header: &Header, previous: Option<Header>) {
        if self.frames == 0 {
            self.code = code_name(&header.layout);
            self.row_bytes = header.bytes_of(1);
            self.payload_bytes = header.layout.payload_len() as u64;
            self.tables = header.depth as u64;
            self.data_rows = header.data_rows_in(0) as u64;
            self.parity_rows = header.parity as u64;
            self.frame_bytes = header.wire_len();
        }
        let open = previous.filter(|previous| previous.kind != Kind::Last);
        self.is_complete &= open.map_or(header.is_first(), |open| header.follows(&open));
        self.streams += u64::from(open.is_none() || header.is_first());
        self.frames += 1;
        self.data_bytes += header.len;
        self.burst_bytes = self.burst_bytes.min(header.burst());
        self.memory_bytes = self.memory_bytes.max(header.memory());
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
}

impl Skipping {
    /// `len` bytes from `at`, or as many as there are.
    fn read(&mut self, at: u64, len: usize) -> io::Result<&[u8]> {
        let end = at + len as u64;
        match &mut self.source {
            Source::Seekable { medium, start } => {
                self.position = end.min(medium.len - *start);
                self.bytes.resize(self.position.saturating_sub(at) as usize, 0);
                medium.read(self.bytes.make_contiguous(), *start + at, drop)?;
            }
            Source::Sequential(input) => loop {
                self.bytes.drain(
                    ..self.bytes.len().saturating_sub(self.position.saturating_sub(at) as usize),
                );
                let piece =
                    &mut [0; 1 << 16][..end.saturating_sub(self.position).min(1 << 16) as usize];
                let (read, _) = if piece.is_empty() { (0, 0) } else { input.read(piece)? };
                if read == 0 {
                    break;
                }
                self.bytes.extend(&piece[..read]);
                self.position += read as u64;
            },
        }
        Ok(self.bytes.make_contiguous())
    }
}
