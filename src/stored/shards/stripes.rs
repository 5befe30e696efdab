//! The code across shards: computes some rows of each stripe from the others.

use std::collections::HashMap;
use std::ops::Range;

use darn_kernels::{WIDTH, gf256};

use crate::codes::column::{self, ColumnCode};
use crate::io::workers;
use crate::sys::memory::{BumpAllocator, Pool, Span};
use crate::{Backend, Options, Shards};

/// Stripes that a worker takes at a time.
const STRIPES_PER_JOB: usize = 64;

/// Matrices that a worker remembers. Each pattern of lost rows has its own.
const MAX_MATRICES: usize = 1024;

// `matrix` solves for all the known rows at once, one in each column.
const _: () = assert!(Shards::MAX <= WIDTH && Shards::MAX <= Mask::BITS as usize);

/// A set of shards. Bit 0 stands for shard 1.
pub(super) type Mask = u32;

/// The first `count` shards.
pub(super) fn first(count: usize) -> Mask {
    ((1_u64 << count) - 1) as Mask
}

/// The places of the shards in `mask`, from 0.
pub(super) fn members(mask: Mask) -> impl Iterator<Item = usize> {
    (0..Shards::MAX).filter(move |shard| mask >> shard & 1 == 1)
}

/// The shards that have a row in `stripe`.
pub(super) fn present(stripe: &[Option<Span>]) -> Mask {
    stripe.iter().rev().fold(0, |mask, row| mask << 1 | Mask::from(row.is_some()))
}

/// The rows of a stripe that are read, and those that are computed from them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Task {
    known: Mask,
    wanted: Mask,
}

pub(super) struct StripeCoder {
    backend: Backend,
    shards: Shards,
    spare_rows: BumpAllocator,
    /// One for each worker.
    matrices: Vec<HashMap<Task, Vec<u8>>>,
}

impl StripeCoder {
    pub fn new(shards: Shards, pool: Pool, options: &Options) -> Self {
        Self {
            backend: options.backend,
            shards,
            spare_rows: BumpAllocator::new(pool),
            matrices: vec![HashMap::new(); options.workers()],
        }
    }

    /// Gives each stripe in `rows` the `wanted` rows that it lacks, if it has enough others. A new row has
    /// `row_len` bytes, of which only the `payload` is written.
    pub fn complete(
        &mut self,
        rows: &mut [Option<Span>],
        wanted: Mask,
        row_len: usize,
        payload: Range<usize>,
    ) {
        let Self { backend, shards, .. } = *self;
        let mut tasks = Vec::new();
        for stripe in rows.chunks_mut(shards.count()) {
            let present = present(stripe);
            let known =
                members(present).take(shards.data()).fold(0, |mask, shard| mask | 1 << shard);
            let task = Task { known, wanted: wanted & !present };
            if task.wanted != 0 && present.count_ones() as usize >= shards.data() {
                members(task.wanted)
                    .for_each(|shard| stripe[shard] = Some(self.spare_rows.allocate(row_len)));
                tasks.push((task, stripe));
            }
        }
        workers::for_each(
            &mut self.matrices,
            tasks.chunks_mut(STRIPES_PER_JOB),
            |matrices, tasks| {
                if matrices.len() > MAX_MATRICES {
                    matrices.clear();
                }
                let mut inputs = Vec::new();
                let mut outputs = Vec::new();
                for (task, stripe) in tasks {
                    inputs.clear();
                    outputs.clear();
                    for (shard, row) in stripe.iter_mut().enumerate() {
                        let Some(row) = row else { continue };
                        if task.wanted >> shard & 1 == 1 {
                            outputs.push(&mut row[payload.clone()]);
                        } else if task.known >> shard & 1 == 1 {
                            inputs.push(&row[payload.clone()]);
                        }
                    }
                    let matrix =
                        matrices.entry(*task).or_insert_with(|| matrix(backend, shards, *task));
                    gf256::product(backend, matrix, &inputs, &mut outputs);
                }
            },
        );
    }
}

/// The weight of each known row in each wanted one. The code is linear, so rebuilding from an identity matrix
/// gives them.
fn matrix(backend: Backend, shards: Shards, task: Task) -> Vec<u8> {
    let mut rows = vec![[0; WIDTH]; shards.count()];
    for (column, shard) in members(task.known).enumerate() {
        rows[shard][column] = 1;
    }
    let unknown: Vec<_> = members(first(shards.count()) & !task.known).collect();
    let mut slices: Vec<_> = rows.iter_mut().map(|row| &mut row[..]).collect();
    let code = ColumnCode { backend, data: shards.data(), parity: shards.parity() };
    code.rebuild(&mut slices, &unknown, &mut column::Scratch::default());
    members(task.wanted).flat_map(|shard| &rows[shard][..shards.data()]).copied().collect()
}
