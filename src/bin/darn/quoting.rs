//! Names as they can be typed, in commands that darn prints.
//!
//! Another user may have chosen the name, and root may paste the command. So whatever sh, bash, PowerShell
//! or cmd would act on is written as a number.

use std::path::Path;

use crate::units::is_unshown;

const IS_WINDOWS: bool = std::path::MAIN_SEPARATOR == '\\';

pub fn quoted(path: &Path) -> String {
    quote(path.as_os_str().as_encoded_bytes(), IS_WINDOWS)
}

fn quote(name: &[u8], is_windows: bool) -> String {
    // A dash would begin an option, `@` a PowerShell variable, and `~` a home folder.
    let lead: &[u8] = if matches!(name.first(), Some(b'-' | b'@' | b'~')) { b"./" } else { b"" };
    // Windows takes a backslash before the closing quote for an escape.
    let tail: &[u8] = if is_windows && name.ends_with(b"\\") { b"." } else { b"" };
    let name = [lead, name, tail].concat();
    let is_separator = |c| c == '/' || is_windows && c == '\\';
    let is_plain = |c: char| c.is_alphanumeric() || is_separator(c) || "._-+:@".contains(c);
    let is_inert = |c| is_separator(c) || is_inert_in_double_quotes(c);
    match str::from_utf8(&name) {
        Ok(text) if !text.is_empty() && text.chars().all(is_plain) => text.into(),
        Ok(text) if text.chars().all(is_inert) => format!("\"{text}\""),
        _ if is_windows => {
            let spell = |c| {
                if is_inert(c) { String::from(c) } else { format!("$([char]{})", u32::from(c)) }
            };
            format!("\"{}\"", String::from_utf8_lossy(&name).chars().map(spell).collect::<String>())
        }
        // A command substitution would drop the newline.
        _ if name.ends_with(b"\n") => format!("$'{}'", in_octal(&name, is_plain)),
        _ => format!("\"$(printf '{}')\"", in_octal(&name, |c| is_plain(c) || c == ' ')),
    }
}

/// PowerShell takes curly quotes for straight ones.
fn is_inert_in_double_quotes(c: char) -> bool {
    !is_unshown(c) && !"$`\\\"!%\u{201c}\u{201d}\u{201e}".contains(c)
}

fn in_octal(name: &[u8], is_kept: impl Fn(char) -> bool) -> String {
    let octal = |bytes: &[u8]| bytes.iter().map(|byte| format!("\\{byte:03o}")).collect::<String>();
    let spell = |c| if is_kept(c) { String::from(c) } else { octal(String::from(c).as_bytes()) };
    name.utf8_chunks()
        .flat_map(|chunk| chunk.valid().chars().map(spell).chain([octal(chunk.invalid())]))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_shell_acts_on_is_a_number() {
        let cases: [(&[u8], &str, &str); 6] = [
            (b"a/b.c", "a/b.c", "a/b.c"),
            (b"-x", "./-x", "./-x"),
            (b"it's a;b&c", r#""it's a;b&c""#, r#""it's a;b&c""#),
            (b"$5%", r#""$(printf '\0445\045')""#, r#""$([char]36)5$([char]37)""#),
            (b"a b\\", r#""$(printf 'a b\134')""#, r#""a b\.""#),
            (b"a'\n", r"$'a\047\012'", r#""a'$([char]10)""#),
        ];
        for (name, unix, windows) in cases {
            assert_eq!([quote(name, false), quote(name, true)], [unix, windows]);
        }
    }

    #[test]
    #[cfg(unix)]
    fn sh_reads_back_every_byte() {
        use std::os::unix::ffi::OsStrExt;
        let names: Vec<_> = (1..=u8::MAX).map(|byte| vec![b'a', byte, b'\'', byte, b'z']).collect();
        let typed: Vec<_> =
            names.iter().map(|name| quoted(std::ffi::OsStr::from_bytes(name).as_ref())).collect();
        let script = format!(r"printf '%s\0' {}", typed.join(" "));
        let output = std::process::Command::new("sh").args(["-c", &script]).output().unwrap();
        assert_eq!(output.stdout, [names.join(&0), vec![0]].concat());
    }
}
