//! The short way through a stream that lies in memory and needs no mending. Its rows are checked where they are,
//! since nothing can change them there.

use crate::Options;
use crate::format::{Header, Kind, Label};

/// The data, row by row, if `stream` is just one stream with every row in its place and every byte of data confirmed.
pub(super) fn payloads<'a>(mut stream: &'a [u8], options: &Options) -> Option<Vec<&'a [u8]>> {
    let (mut data, mut digests, mut previous) = (Vec::new(), Vec::new(), None::<Header>);
    loop {
        let header = Label::read(stream).label()?.header;
        let is_next = previous.map_or(header.is_first(), |previous| header.follows(&previous));
        if !is_next
            || header.kind == Kind::Description
            || header.memory() > options.memory_limit
            || !options.bad_blocks.is_empty()
        {
            return None;
        }
        let (rows, layout) =
            (stream.split_off(..usize::try_from(header.wire_len()).ok()?)?, &header.layout);
        for (index, row) in rows.chunks(layout.row_len()).enumerate() {
            let label = Label { header, index };
            if index < header.data_rows() {
                digests
                    .push(Some(layout.digest(row)).filter(|&digest| label.confirms(row, digest))?);
                let left = header.len - (index * layout.payload_len()) as u64;
                data.push(&row[layout.payload()][..left.min(layout.payload_len() as u64) as usize]);
            } else if !label.begins(row) {
                return None;
            }
        }
        if header.compute_id(previous.map_or(0, |previous| previous.id), digests.drain(..))
            != header.id
        {
            return None;
        }
        if header.kind == Kind::Last {
            return stream.is_empty().then_some(data);
        }
        previous = Some(header);
    }
}
