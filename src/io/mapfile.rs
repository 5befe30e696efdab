//! The mapfiles of GNU ddrescue.
//!
//! After comments, which start with `#`, comes a status line, and then a line for each block with
//! its position, size and status. Only `+` means that a block was read.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use crate::{Error, text};

/// Ten million blocks or so. A larger file is likelier the image than its map.
const MAX_LEN: u64 = 256 << 20;

/// The stretches that a ddrescue mapfile does not mark as rescued, for
/// [`Options::bad_blocks`](crate::Options::bad_blocks).
///
/// # Errors
/// [`Error::Read`] if the file cannot be read, and [`Error::Mapfile`] if it is malformed.
pub fn read_mapfile(path: impl AsRef<Path>) -> Result<Vec<Range<u64>>, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_LEN + 1).read_to_end(&mut bytes))
        .map_err(Error::Read)?;
    if bytes.len() as u64 > MAX_LEN {
        return Err(Error::Mapfile { line: 1, cause: format!("it is over {} MiB", MAX_LEN >> 20) });
    }
    parse(&text::decode(bytes))
}

fn parse(text: &str) -> Result<Vec<Range<u64>>, Error> {
    let mut bad = Vec::new();
    let mut is_first = true;
    for (line, content) in (1..).zip(text.lines()) {
        let content = content.split('#').next().unwrap_or_default();
        let is_separator = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\x1a');
        let fields: Vec<_> =
            content.split(is_separator).filter(|field| !field.is_empty()).collect();
        let malformed = |cause: String| Error::Mapfile { line, cause };
        let shown =
            |field: &str| field.chars().take(24).flat_map(char::escape_debug).collect::<String>();
        let number = |field| {
            integer(field).ok_or_else(|| malformed(format!("`{}` is not a number", shown(field))))
        };
        match fields[..] {
            [] => continue,
            [position, "?" | "*" | "/" | "-" | "F" | "G" | "+", ..]
                if is_first && fields.len() <= 3 =>
            {
                number(position)?;
            }
            [position, size, status @ ("?" | "*" | "/" | "-" | "+")] => {
                let start = number(position)?;
                let end = start
                    .checked_add(number(size)?)
                    .ok_or_else(|| malformed("the block ends past 2^64".into()))?;
                bad.extend((status != "+").then_some(start..end));
            }
            [_, _, status] => {
                return Err(malformed(format!("`{}` is not one of + - / * ?", shown(status))));
            }
            _ => return Err(malformed("expected a position, a size and a status".into())),
        }
        is_first = false;
    }
    if is_first {
        Err(Error::Mapfile { line: 1, cause: "there is no status line".into() })
    } else {
        Ok(bad)
    }
}

/// An integer as C++ writes it.
fn integer(field: &str) -> Option<u64> {
    let (digits, radix) = match field.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&field[2..], 16),
        [b'0', _, ..] => (field, 8),
        _ => (field, 10),
    };
    u64::from_str_radix(digits, radix).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAP: &str = "# Mapfile\n0x1200  ?  1\n#  pos  size  status\n0x0 0x1000 +\n\
                       0x1000 512 -  # bad\n\n0x1200\t01000\t/\n0X1400 0xA00 +\n0x1E00 0x200 ?\n";

    #[test]
    fn blocks_that_were_not_read_are_listed() {
        let expected = [0x1000..0x1200, 0x1200..0x1400, 0x1e00..0x2000];
        assert_eq!(parse(MAP).unwrap(), expected);
        assert_eq!(parse(&MAP.replace("?  1", "+")).unwrap(), expected);
        let windows = format!("\u{feff}{}", MAP.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(parse(&text::decode(utf16)).unwrap(), expected);
    }

    #[test]
    fn a_malformed_map_gets_its_line_and_cause() {
        let message = |text: &str| parse(text).unwrap_err().to_string();
        assert!(message(&MAP.replace("512", "5l2")).ends_with("line 5: `5l2` is not a number"));
        assert!(
            message(&MAP.replace("\t/", "\tx")).ends_with("line 7: `x` is not one of + - / * ?")
        );
        assert!(
            message("0 +\n1 0xffffffffffffffff -").ends_with("line 2: the block ends past 2^64")
        );
        assert!(message("# nothing").ends_with("there is no status line"));
    }
}
