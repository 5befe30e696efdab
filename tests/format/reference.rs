//! A slow decoder of streams and undo records and a slow writer of sidecars, from docs/format.md and
//! docs/sidecar-format.md alone. Nothing here calls darn.

use std::collections::BTreeMap;

pub fn h(bytes: &[u8]) -> [u8; 8] {
    twox_hash::XxHash3_64::oneshot(bytes).to_le_bytes()
}

fn block(body: &[u8]) -> Vec<u8> {
    [body, &crc32fast::hash(body).to_le_bytes()].concat()
}

pub fn integer(bytes: &[u8]) -> usize {
    bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
}

pub fn word_of(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(bytes.try_into().unwrap())
}

/// The low 36 bits of its field.
fn length(label: &[u8]) -> usize {
    integer(&[&label[11..15], &[label[15] & 15]].concat())
}

fn multiply(a: u8, b: u8) -> u8 {
    let double = |x: u8| (x << 1) ^ ((x >> 7) * 0x1d);
    (0..8).rev().fold(0, |sum, bit| double(sum) ^ (a * (b >> bit & 1)))
}

fn inverse(a: u8) -> u8 {
    (1..=255).find(|&b| multiply(a, b) == 1).unwrap()
}

pub fn add_multiple(sum: &mut [u8], factor: u8, row: &[u8]) {
    let products: Vec<_> = (0..=255).map(|byte| multiply(factor, byte)).collect();
    sum.iter_mut().zip(row).for_each(|(to, &byte)| *to ^= products[usize::from(byte)]);
}

/// The weights of `data` rows in parity row `j` of `parity`.
pub fn weights(data: usize, parity: usize, j: usize) -> Vec<u8> {
    let m = parity.next_power_of_two().max(8);
    let product =
        |y: usize| (0..m).filter(|&u| u != j).fold(1, |all, u| multiply(all, (y ^ u) as u8));
    let scale = inverse(product(j));
    (0..data).map(|i| multiply(product(m + i), scale)).collect()
}

/// The address of each word of a row, and the sum of all words followed by the sum for each bit.
fn row_sums(row: &[u8]) -> (Vec<usize>, Vec<u64>) {
    let n = row.len() / 8;
    let m = n.next_power_of_two().ilog2() as usize;
    let mut addresses: Vec<_> = (0..n).collect();
    addresses.swap(n - m - 1, 0);
    (0..m).for_each(|b| addresses.swap(n - m + b, 1 << b));
    let sum = |bit: usize| {
        let words = row.chunks(8).zip(&addresses).filter(|(_, address)| *address & bit == bit);
        words.fold(0, |sum, (word, _)| sum ^ word_of(word))
    };
    let sums = [0].into_iter().chain((0..m).map(|b| 1 << b)).map(sum).collect();
    (addresses, sums)
}

fn correct_single_errors(row: &mut [u8]) {
    let (addresses, sums) = row_sums(row);
    for lane in (0..64).filter(|lane| sums[0] >> lane & 1 == 1) {
        let address = sums[1..].iter().rev().fold(0, |address, sum| address << 1 | sum >> lane & 1);
        let word = addresses.iter().position(|&own| own as u64 == address).unwrap();
        row[8 * word + lane / 8] ^= 1 << (lane % 8);
    }
}

struct Frame {
    /// The label, with the index at 0.
    label: Vec<u8>,
    payloads: BTreeMap<usize, Vec<u8>>,
}

/// The length, label and payload of the row that `bytes` begin with, if it is one.
fn read_row(bytes: &[u8]) -> Option<(usize, Vec<u8>, Vec<u8>)> {
    if !bytes.starts_with(&[0xda, 0x72, 0x0e, 0x99]) || *bytes.get(..40)? != block(&bytes[..36]) {
        return None;
    }
    let (len, label_len, payload_len) = match (bytes[4], bytes[15] >> 6) {
        (1, 0) => (4096, 40, 3968),
        (1, 1) => (8192, 40, 8032),
        (3, 0) => (4096, 72, 3936),
        (3, 1) => (8192, 72, 8000),
        (2, form) => (256 << form, 40, [160, 384, 896, 1920][usize::from(form)]),
        _ => (integer(&bytes[120..124]), 240, (integer(&bytes[124..128]) - 248) / 32 * 32),
    };
    let mut row = bytes.get(..len)?.to_vec();
    if label_len < 240 {
        correct_single_errors(&mut row);
    }
    let (label, payload) = (&row[..label_len], &row[label_len..][..payload_len]);
    let role = if label_len == 72 { &label[40..68] } else { &[] };
    if label_len == 72 && label[68..] != block(&[role, &[0; 8]].concat())[36..] {
        return None;
    }
    let holds =
        row[label_len + payload_len..][..8] == h(&[&label[..36], &h(payload), role].concat());
    holds.then(|| (len, label.to_vec(), payload.to_vec()))
}

/// The label with one field set to zero.
fn without(label: &[u8], field: std::ops::Range<usize>) -> Vec<u8> {
    let mut body = label[..36].to_vec();
    body[field].fill(0);
    let first = block(&body);
    let inverted: Vec<_> = first.iter().map(|byte| !byte).collect();
    match label.len() {
        240 => [&first, &inverted, &inverted, &label[120..]].concat(),
        _ => [&first, &label[40..]].concat(),
    }
}

impl Frame {
    /// The payloads of the data rows, by Gaussian elimination where they are missing.
    fn data_rows(mut self) -> Option<Vec<Vec<u8>>> {
        let (depth, parity) = (integer(&self.label[8..10]), usize::from(self.label[10]));
        let width = self.payloads.values().next()?.len();
        let k = length(&self.label).div_ceil(width).max(1);
        for table in 0..depth {
            let (data, parity_rows): (Vec<_>, Vec<_>) =
                (table..k + depth * parity).step_by(depth).partition(|&i| i < k);
            let missing: Vec<_> =
                data.iter().copied().filter(|i| !self.payloads.contains_key(i)).collect();
            // Each equation: the weights of the missing rows, then what they must add up to.
            let mut equations = Vec::new();
            for (j, row) in parity_rows.iter().enumerate().filter(|_| !missing.is_empty()) {
                let Some(mut sum) = self.payloads.get(row).cloned() else { continue };
                let mut unknowns = Vec::new();
                for (i, weight) in data.iter().zip(weights(data.len(), parity, j)) {
                    match self.payloads.get(i) {
                        Some(payload) => add_multiple(&mut sum, weight, payload),
                        None => unknowns.push(weight),
                    }
                }
                equations.push([unknowns, sum].concat());
            }
            for step in 0..missing.len() {
                let mut pivot = vec![0; missing.len() + width];
                add_multiple(&mut pivot, inverse(equations.get(step)?[step]), &equations[step]);
                equations.iter_mut().for_each(|equation| {
                    let factor = equation[step];
                    add_multiple(equation, factor, &pivot);
                });
                equations[step] = pivot;
            }
            self.payloads.extend(
                missing
                    .iter()
                    .zip(equations)
                    .map(|(&i, solved)| (i, solved[missing.len()..].to_vec())),
            );
        }
        Some(self.payloads.into_values().take(k).collect())
    }
}

fn frames_of(mut bytes: &[u8]) -> Vec<Frame> {
    let mut frames: Vec<Frame> = Vec::new();
    while !bytes.is_empty() {
        let Some((len, label, payload)) = read_row(bytes) else {
            bytes = &bytes[1..];
            continue;
        };
        let (index, label) = (integer(&label[5..8]), without(&label, 5..8));
        if frames
            .last()
            .is_none_or(|last| last.label != label || last.payloads.contains_key(&index))
        {
            frames.push(Frame { label, payloads: BTreeMap::new() });
        }
        frames.last_mut().unwrap().payloads.insert(index, payload);
        bytes = &bytes[len..];
    }
    frames
}

/// Decodes streams whose rows are in order, and are lost or have at most one error in a lane. Of a shard it gives
/// the shard's own data.
pub fn decode(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut data = Vec::new();
    // Where the latest frame's data ends, its id, and whether a stream and a whole end with it.
    let (mut offset, mut latest_id, mut has_ended, mut is_whole) = (0, [0; 8], true, false);
    for frame in frames_of(bytes).into_iter().filter(|frame| frame.label[15] >> 4 & 3 != 3) {
        let (label, rows) = (frame.label.clone(), frame.data_rows()?);
        let role = if label[4] == 3 { &label[40..68] } else { &[0] };
        let whole_len = (role[0] == 2).then(|| integer(&role[9..17]));
        if has_ended {
            let start = match role[0] {
                1 if role[9..17] != latest_id => return None,
                1 => integer(&role[1..9]),
                2 => whole_len? * (integer(&role[1..5]) - 1) / integer(&role[5..9]),
                _ => 0,
            };
            if start != offset && !(start == 0 && is_whole) {
                return None;
            }
            offset = start;
        }
        let previous = if has_ended { [0; 8] } else { latest_id };
        let digests: Vec<_> = rows.iter().flat_map(|row| h(row)).collect();
        let id = h(&[&without(&label, 24..32), &previous[..], &digests].concat());
        if integer(&label[16..24]) != offset
            || label[24..32] != id
            || label[32..36] != previous[..4]
        {
            return None;
        }
        data.extend(&rows.concat()[..length(&label)]);
        offset += length(&label);
        latest_id = id;
        has_ended = label[15] >> 4 & 3 == 1;
        is_whole = has_ended && whole_len.is_none_or(|len| len == offset);
    }
    is_whole.then_some(data)
}

/// The data of all the `shards`, in order, if their labels and their parity are as specified.
pub fn decode_shards(shards: &[Vec<u8>]) -> Vec<u8> {
    let own: Vec<_> = shards.iter().map(|shard| decode(shard).unwrap()).collect();
    let frames: Vec<_> = shards.iter().map(|shard| frames_of(shard)).collect();
    let [needed, parity] = [42, 43].map(|at| usize::from(frames[0][0].label[at]));
    assert_eq!(needed + parity, shards.len());
    for j in 0..parity {
        let mut sum = vec![0; own[0].len()];
        own.iter()
            .zip(weights(needed, parity, j))
            .for_each(|(shard, weight)| add_multiple(&mut sum, weight, shard));
        assert!(sum == own[needed + j]);
    }
    let mut data = Vec::new();
    let mut previous = [0; 8];
    for (number, Frame { label, payloads }) in frames[0].iter().enumerate() {
        let width = payloads[&0].len();
        let len = integer(&label[56..64]);
        let row = |i: usize| {
            let at = integer(&label[16..24]) + i / needed * width;
            own[i % needed].get(at..at + width).map_or(vec![0; width], Vec::from)
        };
        let rows: Vec<_> = (0..len.div_ceil(width).max(1)).map(row).collect();
        let digests: Vec<_> = rows.iter().flat_map(|row| h(row)).collect();
        let id = h(&[&previous[..], &label[56..64], &digests].concat());
        for (shard, frames) in (1..).zip(&frames) {
            let role = [&[3, shard], &label[42..44], &id, &previous[..4], &label[56..64], &[0; 4]]
                .concat();
            assert_eq!(frames[number].label[40..68], role);
        }
        data.extend(&rows.concat()[..len]);
        previous = id;
    }
    data
}

pub fn tag(number: usize, row: &[u8]) -> Vec<u8> {
    let check = h(&[(number as u64).to_le_bytes(), h(row)].concat());
    let (_, sums) = row_sums(&[row, &check, &[0; 88]].concat());
    let overall = sums.iter().fold(0, |all, sum| all ^ sum);
    check
        .into_iter()
        .chain([overall].iter().chain(&sums[1..]).flat_map(|word| word.to_le_bytes()))
        .collect()
}

fn anchor(row: &[u8]) -> [u8; 4] {
    let terms = (0..64)
        .map(|j| u32::from(row[j as usize]).wrapping_mul(0x9e37_79b1_u32.wrapping_pow(64 - j)));
    if row[..64] == [row[0]; 64] { [0; 4] } else { terms.fold(0, u32::wrapping_add).to_le_bytes() }
}

/// The sidecar of `file`, with the geometry and time of the record that `model` begins with.
pub fn sidecar(file: &[u8], model: &[u8]) -> Vec<u8> {
    let (parity, depth) = (usize::from(model[5]), integer(&model[6..10]));
    let rows: Vec<_> = file.chunks(4096).map(padded).collect();
    let (width, entries) = (
        file.len().clamp(1, 4096).next_multiple_of(32),
        rows.len().div_ceil(depth).div_ceil(parity),
    );
    let record =
        |number: usize| {
            let (j, table): (_, Vec<_>) =
                (number / depth, (number % depth..rows.len()).step_by(depth).collect());
            let mut row = vec![0; 4096];
            table
                .iter()
                .zip(weights(table.len(), parity, j))
                .for_each(|(&i, weight)| add_multiple(&mut row, weight, &rows[i]));
            let start = [0xd9, 0xa4, 0x4b, 0x63, 1];
            let label = block(
                &[
                    &start,
                    &model[5..10],
                    &(number as u64).to_le_bytes()[..6],
                    &(file.len() as u64).to_le_bytes(),
                    &model[24..36],
                ]
                .concat(),
            );
            let table_hash = h(&table.iter().flat_map(|&i| h(&rows[i])).collect::<Vec<_>>());
            let mut record =
                [&label, &table_hash[..], &row[..width], &tag(rows.len() + number, &row)].concat();
            let end = record.len() + 100 * entries;
            table.iter().skip(j).step_by(parity).for_each(|&i| {
                record.extend([tag(i, &rows[i]), anchor(&rows[i]).to_vec()].concat())
            });
            record.resize(end, 0);
            [&record[..], &h(&record)].concat()
        };
    (0..parity * depth).flat_map(record).collect()
}

/// The file that an undo record makes of the `mended` one.
pub fn undo(mended: &[u8], record: &[u8]) -> Vec<u8> {
    let rest = std::cell::Cell::new(record);
    let take = |len: usize| rest.replace(&rest.get()[len..]).split_at(len).0;
    let number = |len: usize| integer(take(len));

    assert_eq!(take(9), b"darnundo\x01");
    let [is_in_place, len, _seconds, _nanoseconds, mended_len] = [1, 8, 8, 4, 8].map(number);
    let start = if is_in_place == 1 { len.min(mended_len) } else { 0 };
    let mut file = mended[..start].to_vec();
    loop {
        match number(1) {
            0 => break,
            1 => {
                let [row, _after, _before, skip, len] = [6, 8, 8, 2, 2].map(number);
                let bytes = take(len);
                file.iter_mut()
                    .skip(4096 * row + skip)
                    .zip(bytes)
                    .for_each(|(byte, old)| *byte = *old);
            }
            2 => _ = take(14),
            3 => file.extend(take(number(4))),
            4 => file.resize(file.len() + number(8), 0),
            _ => file.extend(&mended[number(8)..][..number(8)]),
        }
    }
    assert_eq!(take(8), fingerprint(&file[start..]));
    assert_eq!(take(8), fingerprint(mended));
    assert_eq!(take(8), h(&record[..record.len() - 8]));
    file
}

pub fn fingerprint(file: &[u8]) -> [u8; 8] {
    let check = |(number, row)| word_of(&tag(number, &padded(row))[..8]);
    file.chunks(4096).enumerate().map(check).fold(0, u64::wrapping_add).to_le_bytes()
}

pub fn padded(row: &[u8]) -> Vec<u8> {
    [row, &vec![0; 4096 - row.len()]].concat()
}
