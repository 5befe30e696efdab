//! The short way through a stream that needs no mending: its rows are checked where they lie, or a few at a time.

use std::io::{self, Read, Write};

use crate::Options;
use crate::format::{Header, Kind, Label, Role};
use crate::io::pieces;

/// Bytes that are read at once: few enough to be checked and written from the cache.
const CHUNK_LEN: usize = 256 << 10;

/// The data, row by row, if `stream` is just one stream with every row in its place and every byte of data confirmed.
pub(crate) fn payloads<'a>(mut stream: &'a [u8], options: &Options) -> Option<Vec<&'a [u8]>> {
    let (mut walk, mut data) = (Walk::default(), Vec::new());
    while walk.step(&mut stream, &mut data, options).is_some() {}
    (walk.has_ended() && stream.is_empty()).then_some(data)
}

/// Writes the data of such a stream while it reads it, and returns whether it was one. **If not, what has been
/// written must be thrown away.**
///
/// # Errors
/// Those of `input` and `output`.
pub fn copy_if_undamaged(
    mut input: impl Read,
    mut output: impl Write,
    options: &Options,
) -> io::Result<bool> {
    let (mut walk, mut chunk, mut held) = (Walk::default(), vec![0; CHUNK_LEN], 0);
    loop {
        options.progress.check()?;
        // At damage, the chunk fills up, and no more is read.
        let len = match input.read(&mut chunk[held..])? {
            0 => return Ok(walk.has_ended() && held == 0),
            len => held + len,
        };
        let (mut rest, mut data) = (&chunk[..len], Vec::new());
        while walk.step(&mut rest, &mut data, options).is_some() {}
        pieces::write_slices(&mut output, &data)?;
        held = rest.len();
        chunk.copy_within(len - held..len, 0);
    }
}

#[derive(Default)]
struct Walk {
    /// The last frame that is complete.
    previous: Option<Header>,
    /// The next row of the frame that is under way, and the digests of its data so far.
    next: Option<Label>,
    digests: Vec<u64>,
}

impl Walk {
    fn has_ended(&self) -> bool {
        self.previous.is_some_and(|header| header.kind == Kind::Last)
    }

    /// Takes a row from `stream`, if the right one is there, whole.
    fn step<'a>(
        &mut self,
        stream: &mut &'a [u8],
        data: &mut Vec<&'a [u8]>,
        options: &Options,
    ) -> Option<()> {
        let label = self.next.or_else(|| self.first_label(stream, options))?;
        let Label { header, index } = label;
        let layout = &header.layout;
        options.progress.check().ok()?;
        let (row, rest) = stream.split_at_checked(layout.row_len())?;
        if index < header.data_rows() {
            let digest = Some(layout.digest(row)).filter(|&digest| label.confirms(row, digest))?;
            self.digests.push(digest);
            let left = header.len - (index * layout.payload_len()) as u64;
            data.push(&row[layout.payload()][..left.min(layout.payload_len() as u64) as usize]);
        } else if !label.begins(row) {
            return None;
        }
        if index + 1 == header.rows() {
            let previous_id = self.previous.map_or(0, |previous| previous.id);
            if header.compute_id(previous_id, self.digests.iter().copied()) != header.id {
                return None;
            }
            self.digests.clear();
            (self.previous, self.next) = (Some(header), None);
        } else {
            self.next = Some(Label { header, index: index + 1 });
        }
        *stream = rest;
        Some(())
    }

    fn first_label(&self, stream: &[u8], options: &Options) -> Option<Label> {
        let header = Label::read(stream).label()?.header;
        let is_next = self.previous.map_or(header.is_first(), |previous| header.follows(&previous));
        let is_plain = header.kind != Kind::Description
            && header.role == Role::Plain
            && header.memory() <= options.memory_limit
            && options.bad_blocks.is_empty();
        (is_next && is_plain && !self.has_ended()).then_some(Label { header, index: 0 })
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::{random_bytes, seeded};

    /// Gives no more than this many bytes at a time.
    struct Trickle<'a>(&'a [u8], usize);

    impl Read for Trickle<'_> {
        fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(self.1 as u64).read(into)
        }
    }

    fn both_ways(stream: &[u8], at_once: usize) -> Option<Vec<u8>> {
        let (options, mut copy) = (Options::new(), Vec::new());
        let is_whole = copy_if_undamaged(Trickle(stream, at_once), &mut copy, &options).unwrap();
        let data = payloads(stream, &options).map(|rows| rows.concat());
        assert!(data == is_whole.then_some(copy));
        data
    }

    #[test]
    fn one_whole_stream_takes_the_short_way_and_no_other_does() {
        for (seed, len) in (0..).zip([0, 1, 4000, 70_000, 900_000, 3_000_000]) {
            let (rng, data) = (&mut seeded(seed), random_bytes(seed, len));
            let stream = crate::encode_all(&data, &Options::new().burst(60_000)).unwrap();
            let row_len = Label::read(&stream).label().unwrap().header.layout.row_len();
            for at_once in [61, 4096, 100_003, usize::MAX] {
                assert!(both_ways(&stream, at_once).as_ref() == Some(&data));
                let row = rng.random_range(0..stream.len() / row_len) * row_len;
                let mut blanked = stream.clone();
                blanked[row..row + row_len].fill(0);
                for other in [
                    &blanked[..],
                    &stream[..row],
                    &stream[..stream.len() - 1],
                    &[&stream[..row], &stream[row + row_len..]].concat(),
                    &[&stream[..], &[0]].concat(),
                    &stream.repeat(2),
                ] {
                    assert!(both_ways(other, at_once).is_none(), "{len} {row}");
                }
            }
        }
    }
}
