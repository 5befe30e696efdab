//! What a [`Medium`](super::medium::Medium) reads: through the page cache, or past it with `O_DIRECT`.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once, OnceLock};

use crate::sys::cache::{self, ALIGNMENT};
use crate::sys::files;

/// Something that can be read anywhere. Tests put bad sectors in one.
pub(crate) trait ReadAt: Send + Sync {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Reads the medium itself, where a bad sector fails alone. `_bounce` is memory to work in.
    fn read_uncached(
        &self,
        into: &mut [u8],
        offset: u64,
        _bounce: &mut Vec<u8>,
    ) -> io::Result<usize> {
        self.read_at(into, offset)
    }

    fn as_file(&self) -> Option<&File> {
        None
    }

    /// The file that holds the byte at `offset`, if one does.
    fn span_at(self: Arc<Self>, _offset: u64) -> Option<DiskSpan> {
        None
    }
}

/// A stretch of a medium that lies in one file.
pub(crate) struct DiskSpan {
    pub device: Arc<Device>,
    pub at: u64,
    /// The bytes from there on that may be read straight from the device.
    pub len: u64,
}

/// A file or a disk.
pub(crate) struct Device {
    pub file: File,
    direct: OnceLock<Option<Arc<File>>>,
    /// Some file systems open a file for direct reads, and then refuse them.
    refuses_direct: AtomicBool,
    checked: Once,
    evicted: Once,
}

impl Device {
    pub fn new(file: File) -> Self {
        Self {
            file,
            direct: OnceLock::new(),
            refuses_direct: false.into(),
            checked: Once::new(),
            evicted: Once::new(),
        }
    }

    /// Makes sure, once, that direct reads do not come from the page cache after all.
    pub fn prepare_to_check(&self) {
        self.checked.call_once(|| match self.direct() {
            Some(direct) if !cache::honours_direct(direct) => cache::evict(direct),
            _ => {}
        });
    }

    /// The same file, opened with `O_DIRECT`.
    pub fn direct(&self) -> Option<&Arc<File>> {
        let direct =
            self.direct.get_or_init(|| cache::reopen_direct(&self.file).map(Arc::new)).as_ref();
        direct.filter(|_| !self.refuses_direct.load(Ordering::Relaxed))
    }
}

impl ReadAt for Device {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        files::read_at(&self.file, into, offset)
    }

    fn read_uncached(
        &self,
        into: &mut [u8],
        offset: u64,
        bounce: &mut Vec<u8>,
    ) -> io::Result<usize> {
        self.prepare_to_check();
        if let Some(direct) = self.direct() {
            match read_aligned(direct, into, offset, bounce) {
                Err(error) if is_refusal(&error) => {
                    self.refuses_direct.store(true, Ordering::Relaxed);
                }
                outcome => return outcome,
            }
        }
        self.evicted.call_once(|| cache::evict(&self.file));
        self.read_at(into, offset)
    }

    fn as_file(&self) -> Option<&File> {
        Some(&self.file)
    }

    fn span_at(self: Arc<Self>, at: u64) -> Option<DiskSpan> {
        Some(DiskSpan { device: self, at, len: u64::MAX })
    }
}

/// Whether a direct read failed where a plain one may not: the file system has no `O_DIRECT` after all,
/// or a mandatory lock bars every descriptor but its own.
fn is_refusal(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::PermissionDenied)
}

/// Reads whole sectors, through `bounce` unless `into` is just that.
fn read_aligned(
    file: &File,
    into: &mut [u8],
    offset: u64,
    bounce: &mut Vec<u8>,
) -> io::Result<usize> {
    const MAX_BOUNCE: usize = 2 << 20;
    let skip = (offset % ALIGNMENT as u64) as usize;
    if (skip | into.as_ptr().addr() | into.len()).is_multiple_of(ALIGNMENT) {
        return files::read_at(file, into, offset);
    }
    let len = (skip + into.len()).next_multiple_of(ALIGNMENT).min(MAX_BOUNCE);
    bounce.resize(bounce.len().max(len + ALIGNMENT), 0);
    let start = bounce.as_ptr().addr().wrapping_neg() % ALIGNMENT;
    let sectors = &mut bounce[start..start + len];
    let len =
        files::read_at(file, sectors, offset - skip as u64)?.saturating_sub(skip).min(into.len());
    into[..len].copy_from_slice(&sectors[skip..skip + len]);
    Ok(len)
}

/// Fills `into` from `offset` by `read`, with zeros for what lies past the end.
pub(crate) fn read_up_to(
    mut into: &mut [u8],
    mut offset: u64,
    mut read: impl FnMut(&mut [u8], u64) -> io::Result<usize>,
) -> io::Result<()> {
    while !into.is_empty() {
        match read(into, offset) {
            Ok(0) => break,
            Ok(len) => (into, offset) = (&mut into[len..], offset + len as u64),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    into.fill(0);
    Ok(())
}
