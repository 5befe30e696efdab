//! Writing a stream that says which one it was appended to.

use std::collections::HashMap;
use std::io::{Read, Seek, Write};

use super::seekable::{Seekable, Seeker};
use crate::format::{Header, Reading, Role};
use crate::io::medium::Purpose;
use crate::pipeline::{encode_source, scanner};
use crate::{Encoded, Encoder, Error, Input, Options};

/// Bytes at the end of a file that are searched for labels: two of the longest rows.
const TAIL_LEN: u64 = 256 << 10;

/// As [`encode`](crate::encode), for an `output` that is appended to the streams in `earlier`. Only the end of
/// `earlier` is read.
///
/// The new stream says where its data starts, so a stream before it that is later missing, repeated or out of order
/// is a loss that names the bytes. That takes format 3. The stream is a plain one if `earlier` does not end
/// in a whole stream, or with a row code other than the default or rows under 4096 bytes.
///
/// # Errors
/// Those of [`encode`](crate::encode).
pub fn encode_after(
    earlier: impl Read + Seek,
    input: impl Into<Input>,
    output: impl Write,
    options: &Options,
) -> Result<Encoded, Error> {
    let role = role_after(earlier, options)?;
    encode_source(input.into().open(options, Purpose::Protect)?, role, output, options)
}

impl<W: Write> Encoder<W> {
    /// Starts a stream that is appended to those in `earlier`, as [`encode_after`] does.
    ///
    /// # Errors
    /// Those of [`new`](Self::new), and [`Error::Read`].
    pub fn after(earlier: impl Read + Seek, output: W, options: &Options) -> Result<Self, Error> {
        Self::with_role(output, role_after(earlier, options)?, options)
    }
}

fn role_after(earlier: impl Read + Seek, options: &Options) -> Result<Role, Error> {
    let mut earlier = Seeker::new(earlier).map_err(Error::Read)?;
    let mut tail = vec![0; earlier.len().min(TAIL_LEN) as usize];
    earlier.fill((earlier.len() - tail.len() as u64) as i64, &mut tail)?;

    // A hole may hold another frame's rows, so the labels vote on which frame ends with the file.
    let mut votes = HashMap::<Header, usize>::new();
    let mut at = 0;
    while let Some((skip, reading)) = scanner::search(options.backend, &tail[at..], tail.len()) {
        at += skip;
        if let Reading::Label(label) = reading
            && label.header.bytes_of(label.header.rows() - label.index) == (tail.len() - at) as u64
        {
            *votes.entry(label.header).or_default() += 1;
        }
        at += 1;
    }
    let all: usize = votes.values().sum();
    let last = votes.into_iter().find(|(_, count)| 2 * count > all).map(|(header, _)| header);
    // No data can be as long as half of what offsets count, so the new stream's cannot overflow.
    let can_go_on =
        |last: &Header| last.ends_whole() && !last.role.is_shard() && last.end() < 1 << 63;
    Ok(last
        .filter(can_go_on)
        .map_or(Role::Plain, |last| Role::Appended { start: last.end(), after: last.id }))
}
