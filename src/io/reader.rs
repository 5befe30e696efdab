//! The reader stage: threads that fill blocks and hand them on in order.

use std::io;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::io::feed::{self, Feed, Request, Way};
use crate::io::input::Source;
use crate::io::medium::Medium;
use crate::io::sequential::Sequential;
use crate::options::Progress;
use crate::sys::limits;
use crate::sys::memory::{Pool, SLAB_LEN, Span};
use crate::{Error, Options};

/// Bytes read at a time: few enough to still be in the second-level cache for their checks.
pub(crate) const PIECE_LEN: usize = 128 << 10;

/// Blocks that may wait for the next stage, over all threads.
const QUEUED_BLOCKS: usize = 8;

/// Reading is bound by memory, which more threads than this do not speed up.
const MAX_THREADS: usize = 8;

/// The longest that a prompt reader sits on a block that is not full.
const HOLD: Duration = Duration::from_millis(4);

/// Makes blocks of the bytes that a reader gives it, working on them while they are in cache.
pub(crate) trait Filler: Send + 'static {
    type Block: Send + 'static;

    /// Input bytes in a full block.
    fn block_len(&self) -> usize;
    /// Where to read to next: never empty, and never past the end of the block.
    fn room(&mut self) -> &mut [u8];
    /// The first `len` bytes of the room have been read.
    fn filled(&mut self, len: usize);
    /// Whether the block must be taken before more is read.
    fn is_full(&self) -> bool;
    /// All that has been read since the last call.
    fn take(&mut self) -> Self::Block;

    /// A block of bytes that have been read elsewhere.
    fn absorb(&mut self, bytes: Span) -> Self::Block {
        let mut rest = &bytes[..];
        while let Ok(len @ 1..) =
            if rest.is_empty() { Ok(0) } else { io::Read::read(&mut rest, self.room()) }
        {
            self.filled(len);
        }
        self.take()
    }
}

/// Hands on bytes as they come.
pub(crate) struct PlainBytes {
    bytes: Vec<u8>,
    len: usize,
}

impl Default for PlainBytes {
    fn default() -> Self {
        Self { bytes: vec![0; PIECE_LEN], len: 0 }
    }
}

impl Filler for PlainBytes {
    type Block = Vec<u8>;

    fn block_len(&self) -> usize {
        PIECE_LEN
    }
    fn room(&mut self) -> &mut [u8] {
        &mut self.bytes[self.len..]
    }
    fn filled(&mut self, len: usize) {
        self.len += len;
    }
    fn is_full(&self) -> bool {
        self.len == PIECE_LEN
    }
    fn take(&mut self) -> Vec<u8> {
        self.bytes[..std::mem::take(&mut self.len)].to_vec()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pace {
    /// Every block but the last is full.
    Bulk,
    /// A block is handed on when the input slows.
    Prompt,
    /// Whatever has been read is handed on at once.
    Live,
}

pub(crate) enum Event<B> {
    Block(B),
    /// The deadline passed.
    Lull,
    End,
}

/// A block and its unreadable bytes, or the end. A queue that closes without the end means that
/// its thread panicked.
type Message<B> = io::Result<Option<(B, u64)>>;

/// The receiving end of the reader threads, which take blocks in turn.
pub(crate) struct Reader<B> {
    queues: Vec<Receiver<Message<B>>>,
    turn: usize,
    unreadable: u64,
}

impl<B: Send + 'static> Reader<B> {
    pub fn start<F: Filler<Block = B>>(
        source: Source,
        options: &Options,
        pace: Pace,
        filler: impl Fn() -> F,
    ) -> Result<Self, Error> {
        let progress = options.progress.clone();
        let (queued, most) = if limits::is_tight() { (1, 1) } else { (QUEUED_BLOCKS, MAX_THREADS) };
        let queues = match source {
            Source::Sequential(input) => {
                let filler = filler();
                vec![spawn(queued, move |queue| {
                    read_in_order(input, filler, pace, &progress, queue)
                })?]
            }
            Source::Seekable { medium, start } => {
                let block_len = filler().block_len() as u64;
                let blocks = (medium.len - start).div_ceil(block_len).max(1);
                let wanted = blocks.min(options.workers().min(most) as u64) as usize;
                let way = Way::of(&medium);
                // A thread learns its share once it is known how many the system has given.
                let start_thread = |turn: usize| {
                    let (medium, filler, progress, (tell, told)) =
                        (medium.clone(), filler(), progress.clone(), bounded(1));
                    let offsets = (start..medium.len).step_by(block_len as usize).skip(turn);
                    let queue = spawn(queued / wanted, move |queue| {
                        match told.recv().map_err(io::Error::other)? {
                            Share::OneIn(threads) => {
                                read_at(medium, offsets.step_by(threads), filler, &progress, queue)
                            }
                            Share::InTurn(from, to) => {
                                read_in_turn(medium, (from, to), filler, &progress, queue)
                            }
                        }
                    });
                    queue.map(|queue| (queue, tell))
                };
                let mut threads = vec![start_thread(0)?];
                threads.extend((1..wanted).map_while(|turn| start_thread(turn).ok()));
                let (first, mut from) = bounded(1);
                if way == Way::Direct {
                    let requests = feed::cut(start..medium.len, block_len as usize);
                    let buffer_len =
                        (block_len as usize + feed::PADDING).next_power_of_two().min(SLAB_LEN);
                    let _ = first.send(Box::new(Feed::new(
                        &medium,
                        way,
                        requests,
                        buffer_len,
                        Pool::new(),
                    )));
                }
                for (turn, (_, tell)) in threads.iter().enumerate() {
                    let (to, next) = bounded(1);
                    let to = if turn + 1 == threads.len() { first.clone() } else { to };
                    let from = std::mem::replace(&mut from, next);
                    let _ = tell.send(if way == Way::Direct {
                        Share::InTurn(from, to)
                    } else {
                        Share::OneIn(threads.len())
                    });
                }
                threads.into_iter().map(|(queue, _)| queue).collect()
            }
        };
        Ok(Self { queues, turn: 0, unreadable: 0 })
    }

    pub fn next(&mut self, deadline: Option<Instant>) -> Result<Event<B>, Error> {
        let queue = &self.queues[self.turn];
        let message =
            deadline.map_or_else(|| Ok(queue.recv()?), |deadline| queue.recv_deadline(deadline));
        match message {
            Ok(Ok(Some((block, unreadable)))) => {
                self.turn = (self.turn + 1) % self.queues.len();
                self.unreadable += unreadable;
                Ok(Event::Block(block))
            }
            Ok(Ok(None)) => Ok(Event::End),
            Ok(Err(error)) => Err(Error::Read(error)),
            Err(RecvTimeoutError::Timeout) => Ok(Event::Lull),
            Err(RecvTimeoutError::Disconnected) => Err(Error::Stage("reader")),
        }
    }

    /// Bytes so far that were bad sectors, and are zeros.
    pub fn unreadable(&self) -> u64 {
        self.unreadable
    }
}

type Baton<R> = Box<Feed<u64, R>>;

/// The blocks of a file that are one thread's.
enum Share<F> {
    OneIn(usize),
    /// One each time that the feed comes round: where it comes from, and where it goes on to.
    InTurn(Receiver<F>, Sender<F>),
}

/// Starts a thread that is never joined: it may be blocked on an input that nothing can wake.
fn spawn<B: Send + 'static>(
    capacity: usize,
    read: impl FnOnce(&Sender<Message<B>>) -> io::Result<()> + Send + 'static,
) -> Result<Receiver<Message<B>>, Error> {
    let (queue, receiver) = bounded(capacity);
    let run = move || _ = queue.send(read(&queue).map(|()| None));
    thread::Builder::new().name("darn reader".into()).spawn(run).map_err(Error::Threads)?;
    Ok(receiver)
}

fn read_at<F: Filler>(
    mut medium: Medium,
    offsets: impl Iterator<Item = u64>,
    mut filler: F,
    progress: &Progress,
    queue: &Sender<Message<F::Block>>,
) -> io::Result<()> {
    for offset in offsets {
        let len = (medium.len - offset).min(filler.block_len() as u64) as usize;
        let (mut done, mut unreadable) = (0, 0);
        while done < len {
            let room = filler.room();
            let piece = room.len().min(len - done);
            medium.read(&mut room[..piece], offset + done as u64, |bad| {
                unreadable += bad.len() as u64
            })?;
            filler.filled(piece);
            done += piece;
        }
        progress.advance(len);
        if queue.send(Ok(Some((filler.take(), unreadable)))).is_err() {
            return Ok(());
        }
    }
    Ok(())
}

fn read_in_turn<F: Filler, R: Iterator<Item = Request<u64>> + Send>(
    mut medium: Medium,
    (from, to): (Receiver<Baton<R>>, Sender<Baton<R>>),
    mut filler: F,
    progress: &Progress,
    queue: &Sender<Message<F::Block>>,
) -> io::Result<()> {
    // If the feed does not come, the thread before has had the last block, or has given an error in its turn.
    while let Ok(mut feed) = from.recv()
        && let Some(mut chunk) = feed.next()?
    {
        let _ = to.send(feed);
        chunk.complete(&mut medium)?;
        progress.advance(chunk.len());
        let unreadable = chunk.unreadable();
        if queue.send(Ok(Some((filler.absorb(chunk.into_bytes()), unreadable)))).is_err() {
            break;
        }
    }
    Ok(())
}

fn read_in_order<F: Filler>(
    mut input: Sequential,
    mut filler: F,
    pace: Pace,
    progress: &Progress,
    queue: &Sender<Message<F::Block>>,
) -> io::Result<()> {
    let (mut held, mut unreadable, mut held_since) = (0, 0, Instant::now());
    loop {
        let (len, erased) = input.read(filler.room())?;
        filler.filled(len);
        if held == 0 {
            held_since = Instant::now();
        }
        (held, unreadable) = (held + len, unreadable + erased);
        let is_slow = || {
            let patience = HOLD.checked_sub(held_since.elapsed());
            pace == Pace::Live
                || pace == Pace::Prompt
                    && !patience.is_some_and(|patience| input.has_more_within(patience))
        };
        if held > 0 && (len == 0 || filler.is_full() || is_slow()) {
            progress.advance(held);
            if queue.send(Ok(Some((filler.take(), unreadable)))).is_err() {
                return Ok(());
            }
            (held, unreadable) = (0, 0);
        }
        if len == 0 {
            return Ok(());
        }
    }
}
