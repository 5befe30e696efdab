//! The sender's last stage: makes datagrams of rows, and lets them out evenly.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, bounded};
use darn_kernels::copy::prefetch;

use super::Sent;
use super::coder::{Coder, Parcel};
use super::plan::Plan;
use crate::format::datagram::{Content, Head, PREFIX_LEN};
use crate::format::hash;
use crate::io::medium::Purpose;
use crate::sys::udp::{self, MAX_BATCH, MAX_BATCH_LEN};
use crate::{Error, Input, Options};

/// Parcels that may wait: enough to keep sending while a block's parity is made.
const QUEUED_PARCELS: usize = 8;

/// The time on the wire of the datagrams that leave together. Sleeping is not much finer.
const BATCH_TIME: Duration = Duration::from_micros(250);

/// The most lost time that is made up for, by going faster than the rate.
const CATCH_UP: Duration = Duration::from_millis(3);

/// How often a sender with nothing to send says that it is there.
const HEARTBEAT: Duration = Duration::from_millis(500);

/// How long this machine may refuse every datagram before that is an error.
const PATIENCE: Duration = Duration::from_secs(10);

/// Codes `input` on threads of its own, and gives `send` batches of datagrams, with the length of each but the last.
pub(super) fn run(
    input: Input,
    plan: Plan,
    options: &Options,
    send: impl FnMut(&[u8], usize) -> io::Result<()>,
) -> Result<Sent, Error> {
    let (source, own, (outlet, parcels)) =
        (input.open(options, Purpose::Protect)?, options.clone(), bounded(QUEUED_PARCELS));
    let builder = thread::Builder::new().name("darn coder".into());
    let coder =
        builder.spawn(move || Coder::run(source, plan, &own, outlet)).map_err(Error::Threads)?;
    let mut pacer = Pacer {
        send,
        plan,
        stream: RandomState::new().hash_one(()) as u32,
        is_live: options.flush.is_some(),
        rate: options.link.rate as f64 / 8.0,
        due: Instant::now(),
        batch: Vec::with_capacity(MAX_BATCH_LEN),
        floor: 0,
        refusal: None,
        sent: Sent::default(),
    };
    loop {
        match parcels.recv_timeout(HEARTBEAT) {
            Ok(Parcel::Data(rows, digests)) => {
                let mut ahead = rows.chunks(plan.row_len).skip(2);
                let rows = rows
                    .chunks(plan.row_len)
                    .inspect(|_| prefetch(options.backend, ahead.next().unwrap_or_default()));
                pacer.send_data(rows.zip(digests))
            }
            Ok(Parcel::Parity(block, rows)) => {
                pacer.floor = block.end();
                pacer.send_all(rows.iter().enumerate().map(|(number, (row, digest))| {
                    (Content::Parity(block, number), &row[..block.row_len], *digest)
                }))
            }
            Err(RecvTimeoutError::Timeout) => pacer.send_data([(&[][..], hash(&[]))].into_iter()),
            Err(RecvTimeoutError::Disconnected) => break,
        }
        .map_err(Error::Write)?;
    }
    coder.join().map_err(|_| Error::Stage("coder"))??;
    match pacer.refusal.filter(|_| pacer.sent.refused_datagrams == pacer.sent.datagrams) {
        Some((_, error)) => Err(Error::Write(error)),
        None => Ok(pacer.sent),
    }
}

struct Pacer<F> {
    send: F,
    plan: Plan,
    stream: u32,
    is_live: bool,
    /// Bytes a second.
    rate: f64,
    /// When the wire will be free.
    due: Instant,
    batch: Vec<u8>,
    floor: u64,
    /// Since when every datagram has been refused, and why.
    refusal: Option<(Instant, io::Error)>,
    sent: Sent,
}

impl<F: FnMut(&[u8], usize) -> io::Result<()>> Pacer<F> {
    fn send_data<'a>(&mut self, rows: impl Iterator<Item = (&'a [u8], u64)>) -> io::Result<()> {
        let (mut end, floor) = (self.sent.data_bytes, self.floor);
        self.send_all(rows.map(|(row, digest)| {
            end += row.len() as u64;
            (Content::Data { offset: end - row.len() as u64, floor }, row, digest)
        }))?;
        self.sent.data_bytes = end;
        Ok(())
    }

    /// Only the last may be shorter than the others.
    fn send_all<'a>(
        &mut self,
        rows: impl Iterator<Item = (Content, &'a [u8], u64)>,
    ) -> io::Result<()> {
        let mut rows = rows.peekable();
        while let Some(len) = rows.peek().map(|(_, payload, _)| PREFIX_LEN + payload.len()) {
            let at_once =
                (self.rate * BATCH_TIME.as_secs_f64()) as usize / (len + self.plan.wrapping_len);
            self.batch.clear();
            for (content, payload, digest) in
                rows.by_ref().take(at_once.clamp(1, MAX_BATCH.min(MAX_BATCH_LEN / len)))
            {
                Head { stream: self.stream, is_live: self.is_live, content }.write(
                    payload,
                    digest,
                    &mut self.batch,
                );
            }
            self.send_batch(len)?;
        }
        Ok(())
    }

    fn send_batch(&mut self, len: usize) -> io::Result<()> {
        let (now, count) = (Instant::now(), self.batch.len().div_ceil(len));
        thread::sleep(self.due.saturating_duration_since(now));
        let on_the_wire = Duration::from_secs_f64(
            (self.batch.len() + count * self.plan.wrapping_len) as f64 / self.rate,
        );
        self.due = self.due.max(now.checked_sub(CATCH_UP).unwrap_or(now)) + on_the_wire;
        let since = self.refusal.take().map_or(now, |(since, _)| since);
        if let Err(error) = (self.send)(&self.batch, len) {
            // No route from the start is a mistake, and not an outage.
            let is_astray = self.sent.datagrams == 0 && error.kind() != ErrorKind::PermissionDenied;
            if !udp::is_loss(&error) || is_astray || now - since > PATIENCE {
                return Err(error);
            }
            self.refusal = Some((since, error));
            self.sent.refused_datagrams += count as u64;
        }
        self.sent.datagrams += count as u64;
        self.sent.encoded_bytes += self.batch.len() as u64;
        Ok(())
    }
}
