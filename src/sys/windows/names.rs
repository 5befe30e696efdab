//! Names as bytes, which are UTF-8; wildcards; and symbolic links.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::path::{Path, PathBuf};

/// A name here may hold half of a surrogate pair, which is then coded as if it were a character.
fn decode(mut bytes: &[u8]) -> Option<OsString> {
    let mut units = Vec::new();
    while let Some(text) = bytes.utf8_chunks().next().map(|chunk| chunk.valid()) {
        units.extend(text.encode_utf16());
        bytes = match bytes[text.len()..] {
            [] => break,
            [0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, ..] => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                &bytes[text.len() + 3..]
            }
            _ => return None,
        };
    }
    Some(OsString::from_wide(&units))
}

/// What is no name here is only fit to be shown.
pub(crate) fn to_path(bytes: &[u8]) -> Cow<'_, Path> {
    let bytes: Vec<_> = bytes.iter().map(|&byte| if byte == b'/' { b'\\' } else { byte }).collect();
    let lossy = || String::from_utf8_lossy(&bytes).into_owned().into();
    PathBuf::from(decode(&bytes).unwrap_or_else(lossy)).into()
}

/// One name of a path in a set.
pub(crate) fn to_name(bytes: &[u8]) -> io::Result<Cow<'_, OsStr>> {
    let refusal =
        || io::Error::new(io::ErrorKind::InvalidFilename, "this system cannot hold its name");
    decode(bytes).filter(|_| can_hold(bytes)).map(Cow::Owned).ok_or_else(refusal)
}

/// The target of a symbolic link, from how a set keeps it.
pub(super) fn to_target(bytes: &[u8]) -> io::Result<OsString> {
    let bytes: Vec<_> = bytes.iter().map(|&byte| if byte == b'/' { b'\\' } else { byte }).collect();
    decode(&bytes).ok_or_else(|| io::Error::other("this system cannot hold the name of its target"))
}

pub(crate) fn to_bytes(path: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    path.as_ref().as_encoded_bytes()
}

/// Windows would take some names for paths, streams or devices, and cut dots and spaces off the ends of others.
pub(super) fn can_hold(name: &[u8]) -> bool {
    let stem = name
        .split(|&byte| byte == b'.')
        .next()
        .unwrap_or_default()
        .trim_ascii_end()
        .to_ascii_uppercase();
    let is_device = match &stem[..] {
        b"CON" | b"PRN" | b"AUX" | b"NUL" | b"CONIN$" | b"CONOUT$" => true,
        [b'C', b'O', b'M', number @ ..] | [b'L', b'P', b'T', number @ ..] => {
            matches!(number, [b'1'..=b'9'] | [0xc2, 0xb9 | 0xb2 | 0xb3])
        }
        _ => false,
    };
    decode(name).is_some_and(|decoded| to_bytes(&decoded) == name)
        && !is_device
        && !matches!(name.last(), Some(b'.' | b' '))
        && !name.iter().any(|byte| *byte < b' ' || br#"<>:"\|?*"#.contains(byte))
}

pub(crate) fn target_bytes(target: &Path) -> Vec<u8> {
    to_bytes(target).iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// The files that an operand with wildcards stands for, in order. No name has a `*` or a `?`, so it does not matter
/// whether they were quoted.
#[cfg(feature = "cli")]
pub fn expand(operand: &Path) -> Vec<PathBuf> {
    use std::path::Component;
    let (mut paths, mut has_wildcard) = (vec![PathBuf::new()], false);
    for part in operand.components() {
        let Some(text) = matches!(part, Component::Normal(_))
            .then(|| part.as_os_str().to_str())
            .flatten()
            .filter(|text| text.contains(['*', '?']))
        else {
            paths.iter_mut().for_each(|path| path.push(part));
            continue;
        };
        let Ok(pattern) =
            glob::Pattern::new(&text.replace('[', "[[]").replace("**", "*").to_lowercase())
        else {
            return Vec::new();
        };
        let list = |folder: &PathBuf| {
            let names = Path::new(".")
                .join(folder)
                .read_dir()
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.file_name());
            names
                .filter(|name| pattern.matches(&name.to_string_lossy().to_lowercase()))
                .map(|name| folder.join(name))
                .collect::<Vec<_>>()
        };
        (paths, has_wildcard) = (paths.iter().flat_map(list).collect(), true);
    }
    paths.retain(|path| has_wildcard && path.symlink_metadata().is_ok());
    paths.sort();
    paths
}
