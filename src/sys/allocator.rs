//! Running out of memory with a message and an exit code, where Rust would abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{Cursor, Read, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::limits::{self, Kind, Limit, WATCHER, Watcher};
use super::partial;

/// Smaller allocations are not weighed against a control group's limit. This margin covers them,
/// and the pages of the program and of the files in flight.
const WEIGHED_FROM: usize = 1 << 20;
const MARGIN: u64 = 12 << 20;

/// The exit code, and the limit.
static SETTINGS: OnceLock<(u8, Option<Limit>)> = OnceLock::new();

/// From now on, a process whose global allocator is [`Allocator`] exits with `code` when it is
/// short of memory.
pub fn exit_when_out_of_memory(code: u8) {
    let limit = limits::memory();
    SETTINGS.get_or_init(|| (code, limit));
    WATCHER.get_or_init(|| Watcher { before_taking, exhausted });
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if limit.is_some_and(|limit| limit.kind == Kind::AddressSpace) {
        // SAFETY: it takes no pointer. Each further arena would book 64 MiB of addresses.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

fn before_taking(len: usize) {
    if let Some((_, Some(Limit { bytes, kind: Kind::ControlGroup }))) = SETTINGS.get()
        && len >= WEIGHED_FROM
        && resident().unwrap_or(0) + len as u64 + MARGIN > *bytes
    {
        exhausted();
    }
}

/// The bytes of memory in use. Like all that the allocator calls, it allocates nothing.
fn resident() -> Option<u64> {
    let mut text = [0; 4096];
    let len = std::fs::File::open("/proc/self/status").ok()?.read(&mut text).ok()?;
    let line =
        text[..len].split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"VmRSS:"))?;
    Some(str::from_utf8(line).ok()?.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// Removes partial files, says which limit was met, and exits.
pub fn exhausted() -> ! {
    static IS_DYING: AtomicBool = AtomicBool::new(false);
    while IS_DYING.swap(true, Ordering::SeqCst) {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    partial::remove_all();
    let (code, limit) = SETTINGS.get().copied().unwrap_or((1, None));
    let mut line = Cursor::new([0; 200]);
    let _ = match limit {
        Some(limit) => writeln!(line, "darn: out of memory: {limit}; raise it, or try -T1"),
        None => writeln!(line, "darn: out of memory: the system has no more to give"),
    };
    super::signals::exit_at_once(&line.get_ref()[..line.position() as usize], code)
}

/// The system's allocator, for [`exit_when_out_of_memory`].
pub struct Allocator;

fn or_exit(len: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    before_taking(len);
    let memory = allocate();
    if memory.is_null() && SETTINGS.get().is_some() { exhausted() } else { memory }
}

// SAFETY: every call is passed on to `System` as it came, and none unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that `System` asks for.
        or_exit(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        or_exit(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, len: usize) -> *mut u8 {
        // SAFETY: as in `alloc`.
        or_exit(len.saturating_sub(layout.size()), || unsafe {
            System.realloc(memory, layout, len)
        })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(memory, layout) }
    }
}
