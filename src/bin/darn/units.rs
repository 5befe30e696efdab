//! Sizes and shares as people type them, and as they are shown.

use std::fmt::Write;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

pub use crate::quoting::quoted;

const UNITS: [&str; 7] = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

/// `8M`, `8m`, `8MB`, `8MiB` and `8 MiB` are all 8 times 2^20.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_ascii_lowercase();
    let (number, unit) = lower
        .split_at(lower.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(lower.len()));
    let power = match unit.trim().as_bytes() {
        b"" | b"b" | b"byte" | b"bytes" => Some(0),
        [prefix] | [prefix, b'b' | b'i'] | [prefix, b'i', b'b'] => {
            b"kmgtp".iter().position(|p| p == prefix).map(|i| i + 1)
        }
        _ => None,
    };
    let unreadable = || "expected a size such as 4096, 512K, 8M or 1.5GiB".to_owned();
    let scale = 1_u64 << (10 * power.ok_or_else(unreadable)?);
    let size = match number.parse::<u64>() {
        Ok(whole) => whole.checked_mul(scale),
        Err(_) => {
            let bytes = number.parse::<f64>().map_err(|_| unreadable())? * scale as f64;
            (bytes < u64::MAX as f64).then_some(bytes.round() as u64)
        }
    };
    size.ok_or_else(|| "that is more than 2^64 bytes".into())
}

/// `1G..2G`, `..100` or `1M..`.
pub fn parse_range(text: &str) -> Result<Range<u64>, String> {
    let (start, end) =
        text.split_once("..").ok_or("expected START..END, such as 1G..1025M, ..4096 or 8M..")?;
    let bound = |text: &str, open| if text.trim().is_empty() { Ok(open) } else { parse_size(text) };
    Some(bound(start, 0)?..bound(end, u64::MAX)?)
        .filter(|range| range.start <= range.end)
        .ok_or_else(|| "it ends before it starts".into())
}

/// Bits a second, in powers of 1000: `800Mbit`, `800M`, `0.8 Gbit/s` and `800mbps` are the same. With a `B`,
/// it is bytes.
pub fn parse_speed(text: &str) -> Result<u64, String> {
    let text = text.trim();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let power = unit
        .trim()
        .bytes()
        .next()
        .and_then(|prefix| b"kmgt".iter().position(|own| *own == prefix.to_ascii_lowercase()));
    let unit = &unit.trim()[usize::from(power.is_some())..];
    let bits = match unit.strip_suffix("/s").or(unit.strip_suffix("ps")).unwrap_or(unit) {
        "B" => Some(8.0),
        unit => ["", "b", "bit", "bits"].contains(&&*unit.to_ascii_lowercase()).then_some(1.0),
    };
    let speed = number.parse::<f64>().ok().zip(bits).map(|(number, bits)| {
        number * bits * 1e3_f64.powi(power.map_or(0, |power| power as i32 + 1))
    });
    speed
        .map(|speed| speed.round() as u64)
        .ok_or_else(|| "expected a rate such as 64kbit, 800Mbit or 10Gbit".into())
}

/// `12.5` and `12.5%` are both 0.125.
pub fn parse_percent(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let percent = text.strip_suffix('%').unwrap_or(text).trim().parse::<f64>().ok();
    let percent = percent.filter(|percent| percent.is_finite() && *percent >= 0.0);
    percent
        .map(|percent| percent / 100.0)
        .ok_or_else(|| "expected a percentage such as 25 or 12.5%".into())
}

/// `30d`, `2 weeks`, `1y` or `0`. Any other number needs its unit.
pub fn parse_age(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let age = if text == "0" { Some(Duration::ZERO) } else { humantime::parse_duration(text).ok() };
    age.ok_or_else(|| "expected a time such as 12h, 30d, 6months or 0".into())
}

/// Seconds, to the nearest of the largest unit that there are two of.
pub fn age(seconds: u64) -> String {
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let (len, unit) =
        units.into_iter().find(|(len, _)| seconds >= 2 * len).unwrap_or((1, "second"));
    count(seconds.saturating_add(len / 2) / len, unit)
}

/// A probability: `1e-4`, or a percentage with its sign.
pub fn parse_rate(text: &str) -> Result<f64, String> {
    let rate = if text.contains('%') { parse_percent(text).ok() } else { text.trim().parse().ok() };
    rate.filter(|rate| (0.0..=1.0).contains(rate))
        .ok_or_else(|| "expected a rate from 0 to 1, such as 1e-4 or 3%".into())
}

/// Rounded down, since a size is often a promise.
pub fn size(bytes: u64) -> String {
    let power = bytes.checked_ilog2().unwrap_or(0) as usize / 10;
    let tenths = (u128::from(bytes) * 10) >> (10 * power);
    match (power, tenths % 10) {
        (0, _) => count(bytes, "byte"),
        (_, 0) => format!("{} {}", tenths / 10, UNITS[power]),
        (_, tenth) => format!("{}.{tenth} {}", tenths / 10, UNITS[power]),
    }
}

/// `1 row`, `2 rows`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A file's name with nothing in it that a terminal would act on or could not show.
pub fn name(path: &Path) -> String {
    escape(path.as_os_str().as_encoded_bytes())
}

/// Whether a terminal would act on `c`, or turn the text around it.
pub fn is_unshown(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Lines of text that may hold a name from anywhere, with nothing in them that a terminal would act on.
pub fn printable(text: &str) -> String {
    let show = |c: char| {
        if c != '\n' && is_unshown(c) { c.escape_default().collect() } else { String::from(c) }
    };
    text.chars().map(show).collect()
}

/// A name with nothing in it that a terminal would act on or could not show.
pub fn escape(name: &[u8]) -> String {
    let mut shown = String::new();
    for chunk in name.utf8_chunks() {
        for c in chunk.valid().chars() {
            if is_unshown(c) || c == '\\' && !std::path::is_separator(c) {
                shown.extend(c.escape_default())
            } else {
                shown.push(c)
            }
        }
        chunk.invalid().iter().for_each(|byte| _ = write!(shown, "\\x{byte:02x}"));
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_typed() {
        for text in [
            "8M",
            "8m",
            "8MiB",
            "8 MiB",
            " 8mb ",
            "8Mi",
            "8192k",
            "8388608",
            "8388608 B",
            "0.0078125G",
        ] {
            assert_eq!(parse_size(text), Ok(8 << 20), "{text}");
        }
        for text in ["", "M", "-1", "8X", "8MM", "1.2.3", "1,5M", "99999999P", "1e3"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
        assert_eq!(
            [0, 1, 1023, 1024, (4 << 20) - 1].map(size),
            ["0 bytes", "1 byte", "1023 bytes", "1 KiB", "3.9 MiB"]
        );
    }

    #[test]
    fn speeds_are_decimal_bits() {
        for text in
            ["800Mbit", "800M", "0.8 Gbit/s", "800mbps", "800000000", "100MB/s", " 800000kb "]
        {
            assert_eq!(parse_speed(text), Ok(800_000_000), "{text}");
        }
        assert!(
            ["", "M", "-1", "8MiB", "1,5M", "8 fast"]
                .into_iter()
                .all(|text| parse_speed(text).is_err())
        );
    }

    #[test]
    fn percentages_need_no_sign() {
        assert_eq!(["25", "25%", "25 %"].map(parse_percent), [Ok(0.25), Ok(0.25), Ok(0.25)]);
        assert!(
            ["", "%", "-5", "nan", "25%%"].into_iter().all(|text| parse_percent(text).is_err())
        );
        assert_eq!(["3%", "0.03"].map(parse_rate), [Ok(0.03), Ok(0.03)]);
    }

    #[test]
    fn ages_need_a_unit() {
        let days = |days: u64| Ok(Duration::from_secs(days * 86_400));
        assert_eq!(
            ["0", "30d", " 2 weeks", "48h"].map(parse_age),
            [days(0), days(30), days(14), days(2)]
        );
        assert!(["", "30", "-1d", "soon"].into_iter().all(|text| parse_age(text).is_err()));
        assert_eq!(
            [1, 120, 86_400, 30 * 86_400 - 5].map(age),
            ["1 second", "2 minutes", "24 hours", "30 days"]
        );
    }

    #[test]
    fn names_are_escaped() {
        assert_eq!(escape(b"a b\n\x1b[0m\xff\\\xd1\x8f"), r"a b\n\u{1b}[0m\xff\\я");
    }
}
