//! Transposition between rows of bytes and planes.
//!
//! There are two ways to put words in lanes. With [`bytes_to_planes`], each of 32 rows already
//! interleaves eight words, one in each bit of its bytes. With [`bits_to_planes`], each of 256
//! rows is one word. Rows that are not given count as zeros.

use crate::backend::kernel;
use crate::vector::{Isa, Vector};
use crate::{LANES, Plane, WIDTH};

kernel! {
    /// Sets byte `r` of `planes[j]` to `rows[r][j]`, for up to 32 rows.
    ///
    /// # Panics
    /// If there are more rows, or one has fewer bytes than there are planes.
    pub fn bytes_to_planes(isa, rows: &[&[u8]], planes: &mut [Plane]) {
        assert!(rows.len() <= WIDTH);
        let mut square = [Plane::ZERO; WIDTH];
        let (tiles, rest) = planes.as_chunks_mut();
        for (tile, planes) in tiles.iter_mut().enumerate() {
            for (line, row) in square.iter_mut().zip(rows) {
                line.0 = row.as_chunks().0[tile];
            }
            transpose_bytes(isa, &square, planes);
        }
        if !rest.is_empty() {
            let mut turned = [Plane::ZERO; WIDTH];
            for (line, row) in square.iter_mut().zip(rows) {
                line.0[..rest.len()].copy_from_slice(&row[tiles.len() * WIDTH..][..rest.len()]);
            }
            transpose_bytes(isa, &square, &mut turned);
            rest.copy_from_slice(&turned[..rest.len()]);
        }
    }
}

kernel! {
    /// Sets `rows[r][j]` to byte `r` of `planes[j]`, for up to 32 rows.
    ///
    /// # Panics
    /// If there are more rows, or one has fewer bytes than there are planes.
    pub fn planes_to_bytes(isa, planes: &[Plane], rows: &mut [&mut [u8]]) {
        assert!(rows.len() <= WIDTH);
        let mut turned = [Plane::ZERO; WIDTH];
        let (tiles, rest) = planes.as_chunks();
        for (tile, planes) in tiles.iter().enumerate() {
            transpose_bytes(isa, planes, &mut turned);
            for (line, row) in turned.iter().zip(rows.iter_mut()) {
                row.as_chunks_mut().0[tile] = line.0;
            }
        }
        if !rest.is_empty() {
            let mut square = [Plane::ZERO; WIDTH];
            square[..rest.len()].copy_from_slice(rest);
            transpose_bytes(isa, &square, &mut turned);
            for (line, row) in turned.iter().zip(rows) {
                row[tiles.len() * WIDTH..][..rest.len()].copy_from_slice(&line.0[..rest.len()]);
            }
        }
    }
}

kernel! {
    /// Sets lane `r` of `planes[j]` to bit `j` of `rows[r]`, low bits first, for up to 256 rows.
    ///
    /// # Panics
    /// If there are more rows, or one has fewer bits than there are planes.
    pub fn bits_to_planes(isa, rows: &[&[u8]], planes: &mut [Plane]) {
        assert!(rows.len() <= LANES);
        let [mut square, mut turned] = [[Plane::ZERO; LANES]; 2];
        for (tile, planes) in planes.chunks_mut(LANES).enumerate() {
            let len = planes.len().div_ceil(8);
            for (line, row) in square.iter_mut().zip(rows) {
                copy_line(&mut line.0[..len], &row[tile * WIDTH..][..len]);
            }
            let (is_whole, count) = (planes.len() == LANES, planes.len());
            transpose_bits(isa, &square, planes.first_chunk_mut().unwrap_or(&mut turned));
            if !is_whole {
                planes.copy_from_slice(&turned[..count]);
            }
        }
    }
}

kernel! {
    /// Sets bit `j` of `rows[r]` to lane `r` of `planes[j]`, for up to 256 rows. The rest of a
    /// last, partly filled byte is cleared.
    ///
    /// # Panics
    /// If there are more rows, or one has fewer bits than there are planes.
    pub fn planes_to_bits(isa, planes: &[Plane], rows: &mut [&mut [u8]]) {
        assert!(rows.len() <= LANES);
        let [mut square, mut turned] = [[Plane::ZERO; LANES]; 2];
        for (tile, planes) in planes.chunks(LANES).enumerate() {
            let len = planes.len().div_ceil(8);
            if planes.len() < LANES {
                square[..planes.len()].copy_from_slice(planes);
            }
            transpose_bits(isa, planes.first_chunk().unwrap_or(&square), &mut turned);
            for (line, row) in turned.iter().zip(rows.iter_mut()) {
                copy_line(&mut row[tile * WIDTH..][..len], &line.0[..len]);
            }
        }
    }
}

/// A copy that is a single move for a whole line.
#[inline(always)]
fn copy_line(to: &mut [u8], from: &[u8]) {
    match (to.first_chunk_mut::<WIDTH>(), from.first_chunk()) {
        (Some(to), Some(from)) => *to = *from,
        _ => to.copy_from_slice(from),
    }
}

/// Four perfect shuffles transpose 16 by 16 bytes; each vector carries two such squares.
#[inline(always)]
fn transpose_bytes<I: Isa>(isa: I, from: &[Plane; WIDTH], to: &mut [Plane; WIDTH]) {
    for half in 0..2 {
        let mut lines = [isa.zero(); 16];
        for (i, line) in lines.iter_mut().enumerate() {
            *line = isa.plane(&from[i]).zip_halves(isa.plane(&from[i + 16]))[half];
        }
        for _ in 0..4 {
            let before = lines;
            for i in 0..8 {
                [lines[2 * i], lines[2 * i + 1]] = before[i].zip_bytes(before[i + 8]);
            }
        }
        for (i, line) in lines.iter().enumerate() {
            line.store(&mut to[16 * half + i].0);
        }
    }
}

/// Transposes the bits within every 8 by 8 square, then moves the squares as bytes.
#[inline(always)]
fn transpose_bits<I: Isa>(isa: I, square: &[Plane; LANES], to: &mut [Plane; LANES]) {
    let mut by_bit = [[Plane::ZERO; WIDTH]; 8];
    for (group, planes) in square.as_chunks::<8>().0.iter().enumerate() {
        let mut lines = [isa.zero(); 8];
        for (line, plane) in lines.iter_mut().zip(planes) {
            *line = isa.plane(plane);
        }
        for (step, mask) in [(1, 0x55), (2, 0x33), (4, 0x0f)] {
            for i in 0..8 {
                if i & step == 0 {
                    let swap =
                        (lines[i].shift_right(step as u32) ^ lines[i + step]) & isa.splat(mask);
                    lines[i] = lines[i] ^ swap.shift_left(step as u32);
                    lines[i + step] = lines[i + step] ^ swap;
                }
            }
        }
        for (planes, line) in by_bit.iter_mut().zip(lines) {
            planes[group] = line.to_plane();
        }
    }
    let mut turned = [Plane::ZERO; WIDTH];
    for (bit, planes) in by_bit.iter().enumerate() {
        transpose_bytes(isa, planes, &mut turned);
        for (byte, plane) in turned.iter().enumerate() {
            to[8 * byte + bit] = *plane;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Backend;
    use crate::testing::{random_bytes, seeded};

    /// `count` rows of `len` bytes, each at another alignment.
    fn rows(bytes: &[u8], count: usize, len: usize) -> Vec<&[u8]> {
        (0..count).map(|r| &bytes[r * (len + 1)..][..len]).collect()
    }

    #[test]
    fn bytes_go_to_planes_and_back() {
        let bytes = random_bytes(&mut seeded(1), 4000);
        for backend in Backend::available() {
            for (count, len) in [(0, 5), (1, 0), (1, 1), (7, 31), (32, 32), (31, 33), (32, 100)] {
                let rows = rows(&bytes, count, len);
                let mut planes = vec![Plane::ONES; len];
                bytes_to_planes(backend, &rows, &mut planes);
                for (j, plane) in planes.iter().enumerate() {
                    assert_eq!(
                        plane.0,
                        std::array::from_fn(|r| rows.get(r).map_or(0, |row| row[j]))
                    );
                }
                let mut back = vec![vec![0; len]; count];
                let mut slices: Vec<_> = back.iter_mut().map(Vec::as_mut_slice).collect();
                planes_to_bytes(backend, &planes, &mut slices);
                assert_eq!(back, rows);
            }
        }
    }

    #[test]
    fn bits_go_to_planes_and_back() {
        let bytes = random_bytes(&mut seeded(2), 20_000);
        let bit = |row: &[u8], j: usize| row[j / 8] >> (j % 8) & 1 == 1;
        for backend in Backend::available() {
            for (count, bits) in [(1, 1), (9, 255), (256, 256), (255, 257), (256, 533_usize)] {
                let rows = rows(&bytes, count, bits.div_ceil(8));
                let mut planes = vec![Plane::ONES; bits];
                bits_to_planes(backend, &rows, &mut planes);
                let mut back = vec![vec![0; bits.div_ceil(8)]; count];
                let mut slices: Vec<_> = back.iter_mut().map(Vec::as_mut_slice).collect();
                planes_to_bits(backend, &planes, &mut slices);
                for (j, plane) in planes.iter().enumerate() {
                    let expected: Vec<_> = (0..count).filter(|&r| bit(rows[r], j)).collect();
                    assert_eq!(plane.ones().collect::<Vec<_>>(), expected);
                    assert!((0..count).all(|r| bit(&back[r], j) == bit(rows[r], j)));
                }
            }
        }
    }
}
