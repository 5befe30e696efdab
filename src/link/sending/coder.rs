//! The sender's second thread: computes each block's parity and sends it, and then the block's later passes.
//!
//! A **stripe** is a stretch of a block with the same number of rows from each table. The coder adds a stripe to the
//! tables' sums as soon as it has been sent. That spreads the work over the time on the wire, and a block that is
//! sent only once need not be held.
//!
//! Invariant: jobs come in the order of the data, and leave no gap.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};

use super::pacer::Pacer;
use super::plan::Plan;
use crate::codes::column::{ParitySum, group_len};
use crate::format::datagram::Block;
use crate::io::workers;
use crate::link::HEARTBEAT;
use crate::sys::memory::Span;
use crate::{Backend, Error, Options};

/// Jobs that may wait, so that the feeder goes on while another thread has the coder's core.
const QUEUED_JOBS: usize = 2;

/// Each job loads every table's sum from memory, which would be much of the work of a shorter stripe.
const MIN_STRIPE_LEN: u64 = 8 << 20;

/// A stripe holds whole groups of rows, which is how a sum takes them.
pub(in crate::link) fn stripe_len(block: &Block) -> u64 {
    MIN_STRIPE_LEN.next_multiple_of((group_len(block.parity) * block.depth * block.row_len) as u64)
}

/// The next bytes of a block, which have been sent. They are whole stripes, unless they end the block.
pub(super) struct Job {
    /// A block's last job may have cut it short.
    pub block: Block,
    pub bytes: Range<u64>,
    /// Whole rows, but for the block's last.
    pub data: Vec<Span>,
}

impl Job {
    fn ends_block(&self) -> bool {
        self.bytes.end == self.block.end()
    }
}

/// The feeder's end of the way to the coder.
pub(super) struct Queue {
    jobs: Sender<Job>,
    /// The ends of the blocks that the coder has not yet reported as sent.
    unsent: VecDeque<u64>,
    reports: Receiver<()>,
}

impl Queue {
    pub fn add(&mut self, job: Job) -> Result<(), Error> {
        self.unsent.extend(job.ends_block().then_some(job.bytes.end));
        self.jobs.send(job).map_err(|_| Error::Stage("coder"))
    }

    /// Waits until the coder has sent all of every block that ends before `offset`.
    pub fn await_blocks_before(&mut self, offset: u64) -> Result<(), Error> {
        while self.unsent.pop_front_if(|end| *end < offset || !self.reports.is_empty()).is_some() {
            self.reports.recv().map_err(|_| Error::Stage("coder"))?;
        }
        Ok(())
    }
}

pub(super) struct Coder {
    plan: Plan,
    jobs: Receiver<Job>,
    reports: Sender<()>,
    backend: Backend,
    workers: Vec<()>,
    tables: Vec<Table>,
    /// The data of the current block, if that has later passes.
    kept: Vec<Span>,
}

#[derive(Default)]
struct Table {
    sum: ParitySum,
    /// The parity rows, each padded to the block's width.
    parity: Vec<u8>,
}

pub(super) fn new(plan: Plan, options: &Options) -> (Queue, Coder) {
    let (job_sender, jobs) = bounded(QUEUED_JOBS);
    let (reports, report_receiver) = unbounded();
    let coder = Coder {
        plan,
        jobs,
        reports,
        backend: options.backend,
        // One core is the feeder's.
        workers: vec![(); options.workers_but_one()],
        tables: Vec::new(),
        kept: Vec::new(),
    };
    (Queue { jobs: job_sender, unsent: VecDeque::new(), reports: report_receiver }, coder)
}

impl Coder {
    /// Does the jobs until the last block is sent or the feeder has gone.
    /// It also sends heartbeats while the feeder waits for its input.
    pub fn run(mut self, pacer: &mut Pacer) -> Result<(), Error> {
        loop {
            let deadline = pacer.keep_alive()?.min(Instant::now() + HEARTBEAT);
            let job = match self.jobs.recv_deadline(deadline) {
                Ok(job) => job,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            };
            self.add_to_sums(&job);
            let passes = self.plan.passes(&job.block);
            let ended = job.ends_block().then_some(job.block);
            self.kept.extend(job.data.into_iter().filter(|_| passes > 1));
            if let Some(block) = ended {
                self.send_passes(block, passes, pacer)?;
                if block.is_last {
                    return Ok(());
                }
                self.kept.clear();
                // A feeder that has gone needs no report.
                let _ = self.reports.send(());
            }
        }
    }

    fn add_to_sums(&mut self, job: &Job) {
        let block = job.block;
        if job.bytes.start == block.offset {
            self.tables.resize_with(block.depth, Table::default);
            self.tables.iter_mut().for_each(|table| table.sum.start(block.parity, block.width()));
        }
        if block.len == 0 {
            return;
        }
        let mut rows = rows_of(&job.data, &block);
        let mut padded = rows.last().map_or_else(Vec::new, |last| last.to_vec());
        padded.resize(block.width(), 0);
        if let Some(last) = rows.last_mut() {
            *last = &padded;
        }
        let first = (job.bytes.start - block.offset) as usize / block.row_len / block.depth;
        let rows_in = |table| rows.iter().skip(table).step_by(block.depth).copied();
        let tables = self.tables.iter_mut().enumerate();
        workers::for_each(&mut self.workers, tables, |(), (table, Table { sum, parity })| {
            let ahead: Vec<_> = rows_in(table + 1).take(group_len(block.parity)).collect();
            sum.add(self.backend, first, &Vec::from_iter(rows_in(table)), &ahead);
            if job.ends_block() {
                parity.clear();
                parity.resize(block.parity * block.width(), 0);
                sum.finish(self.backend, &mut Vec::from_iter(parity.chunks_mut(block.width())));
            }
        });
    }

    /// The feeder has sent the data of the first pass.
    fn send_passes(&self, block: Block, passes: usize, pacer: &mut Pacer) -> Result<(), Error> {
        let data = rows_of(&self.kept, &block);
        let parity_row = |number: usize| {
            let table = &self.tables[(block.data_rows() + number) % block.depth];
            &table.parity[number / block.depth * block.width()..][..block.row_len]
        };
        if block.is_last {
            pacer.send_name()?;
        }
        for pass in 1..=passes {
            if pass > 1 {
                pacer.resend_data(block, &data)?;
            }
            let has_next_pass = pass < passes;
            pacer.send_parity(block, has_next_pass, parity_row)?;
        }
        Ok(())
    }
}

fn rows_of<'a>(data: &'a [Span], block: &Block) -> Vec<&'a [u8]> {
    data.iter().flat_map(|rows| rows.chunks(block.row_len)).collect()
}
