//! Counting the bits in which bytes differ.

use crate::WIDTH;
use crate::backend::kernel;
use crate::vector::{Isa, Vector};

#[inline(always)]
fn ones_in_each_byte<I: Isa>(isa: I, bytes: I::Vector) -> I::Vector {
    let ones = isa.table(&[0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4]);
    ones.lookup(bytes & isa.splat(15)).wrapping_add(ones.lookup(bytes.high_nibbles()))
}

#[inline(always)]
fn count_bytewise(a: &[u8], b: &[u8]) -> u32 {
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum()
}

#[inline(always)]
fn count_ones(bits: impl Vector) -> u64 {
    let [a, b, c, d] = bytemuck::cast::<_, [u64; 4]>(bits.to_plane());
    (a.count_ones() + b.count_ones() + c.count_ones() + d.count_ones()).into()
}

/// Adds `a` and `b` to `sum` bit by bit, and returns the carries.
#[inline(always)]
fn add<V: Vector>(sum: &mut V, a: V, b: V) -> V {
    let carries = a & b | (a ^ b) & *sum;
    *sum = *sum ^ (a ^ b);
    carries
}

kernel! {
    /// The number of bits in which two stretches of one length differ.
    ///
    /// # Panics
    /// If their lengths differ.
    pub fn count(isa, a: &[u8], b: &[u8]) -> u64 {
        assert_eq!(a.len(), b.len());
        let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<WIDTH>(), b.as_chunks::<WIDTH>());
        let mut total = u64::from(count_bytewise(a_tail, b_tail));
        // Sums in carry-save form leave one vector in eight to be counted.
        let (eights, rest) = (a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0), a.len() / 8 * 8);
        let [mut ones, mut twos, mut fours] = [isa.zero(); 3];
        for (a, b) in eights {
            let mut carries = [isa.zero(); 4];
            for (i, carry) in carries.iter_mut().enumerate() {
                *carry = add(&mut ones, isa.load(&a[2 * i]) ^ isa.load(&b[2 * i]), isa.load(&a[2 * i + 1]) ^ isa.load(&b[2 * i + 1]));
            }
            let (low, high) = (add(&mut twos, carries[0], carries[1]), add(&mut twos, carries[2], carries[3]));
            let carry = add(&mut fours, low, high);
            if !carry.is_zero() {
                total += 8 * count_ones(carry);
            }
        }
        total += count_ones(ones) + 2 * count_ones(twos) + 4 * count_ones(fours);
        for (a, b) in a[rest..].iter().zip(&b[rest..]) {
            total += count_ones(isa.load(a) ^ isa.load(b));
        }
        total
    }
}

kernel! {
    /// Where `marker` first stands in `bytes` with at most `errors` bits wrong.
    pub fn find(isa, bytes: &[u8], marker: [u8; 4], errors: u8) -> Option<usize> {
        let limit = isa.splat(errors.min(32) + 1);
        let mut start = 0;
        while let Some(window) = bytes[start..].first_chunk::<{ WIDTH + 3 }>() {
            let mut wrong = isa.zero();
            for (i, &byte) in marker.iter().enumerate() {
                let shifted = isa.load(window[i..].first_chunk().expect("the window has room"));
                wrong = wrong.wrapping_add(ones_in_each_byte(isa, shifted ^ isa.splat(byte)));
            }
            let hits = limit.greater_i8(wrong);
            if !hits.is_zero() {
                return Some(start + hits.top_bits().trailing_zeros() as usize);
            }
            start += WIDTH;
        }
        let near = |window| count_bytewise(window, &marker) <= u32::from(errors);
        bytes[start..].windows(4).position(near).map(|at| start + at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Backend;
    use crate::testing::{random_bytes, seeded};

    #[test]
    fn counts_follow_the_definition() {
        let bytes = random_bytes(&mut seeded(1), 5000);
        for backend in Backend::available() {
            for len in (0..70).chain([992, 993, 2400]) {
                let (a, b) = (&bytes[len % 7..][..len], &bytes[2500..][..len]);
                assert_eq!(count(backend, a, b), u64::from(count_bytewise(a, b)));
            }
            assert_eq!(count(backend, &[0; 4096], &[0xff; 4096]), 8 * 4096);
        }
    }

    #[test]
    fn the_first_near_marker_is_found() {
        let bytes = random_bytes(&mut seeded(2), 300);
        for backend in Backend::available() {
            for len in 0..120 {
                for errors in [0, 3, 10] {
                    let bytes = &bytes[len..2 * len];
                    let mut marker = *bytes.last_chunk().unwrap_or(&[0; 4]);
                    marker[len % 4] ^= 0b1101;
                    let near = |window| count_bytewise(window, &marker) <= u32::from(errors);
                    assert_eq!(
                        find(backend, bytes, marker, errors),
                        bytes.windows(4).position(near)
                    );
                }
            }
        }
    }
}
