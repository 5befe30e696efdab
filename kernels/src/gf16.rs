//! Arithmetic in GF(16), a symbol in the low four bits of each byte.
//!
//! The field is GF(2)\[x\] / (x⁴ + x + 1), with bit `i` the coefficient of `xⁱ`. Addition is XOR.
//! Every byte given to these functions must be below 16.

use crate::WIDTH;
use crate::backend::kernel;
use crate::vector::{ByteMap, Isa, Vector};

/// The powers of `x`, which generates the non-zero symbols. The last entry is `x¹⁵ = 1`.
const POWERS: [u8; 16] = {
    let mut powers = [1; 16];
    let mut i = 1;
    while i < 16 {
        let shifted = powers[i - 1] << 1;
        powers[i] = if shifted < 16 { shifted } else { shifted ^ 0b1_0011 };
        i += 1;
    }
    powers
};

/// The inverse of `POWERS`. Zero has no logarithm, and its entry means nothing.
const LOGS: [u8; 16] = {
    let mut logs = [0; 16];
    let mut i = 0;
    while i < 15 {
        logs[POWERS[i] as usize] = i as u8;
        i += 1;
    }
    logs
};

const INVERSES: [u8; 16] = {
    let mut inverses = [0; 16];
    let mut i = 0;
    while i < 15 {
        inverses[POWERS[i] as usize] = POWERS[15 - i];
        i += 1;
    }
    inverses
};

static PRODUCTS: [[u8; 16]; 16] = {
    let mut products = [[0; 16]; 16];
    let mut i = 0;
    while i < 15 * 15 {
        let (a, b) = (i / 15, i % 15);
        products[POWERS[a] as usize][POWERS[b] as usize] = POWERS[(a + b) % 15];
        i += 1;
    }
    products
};

/// By divisor, then dividend.
static QUOTIENTS: [[u8; 16]; 16] = {
    let mut quotients = [[0; 16]; 16];
    let mut divisor = 1;
    while divisor < 16 {
        quotients[divisor] = PRODUCTS[INVERSES[divisor] as usize];
        divisor += 1;
    }
    quotients
};

/// The product of two symbols.
///
/// # Panics
/// If either is above 15.
#[inline]
pub fn product(a: u8, b: u8) -> u8 {
    PRODUCTS[usize::from(a)][usize::from(b)]
}

/// The inverse of a symbol; zero for zero.
///
/// # Panics
/// If it is above 15.
#[inline]
pub fn inverse(a: u8) -> u8 {
    INVERSES[usize::from(a)]
}

/// Every lane of `symbols` times one constant: a single table look-up.
#[inline(always)]
pub(crate) fn scaled<I: Isa>(isa: I, factor: u8, symbols: I::Vector) -> I::Vector {
    isa.table(&PRODUCTS[usize::from(factor & 15)]).lookup(symbols)
}

/// As [`scaled`], for bytes that hold a symbol in each nibble.
#[inline(always)]
pub(crate) fn scaled_pairs<I: Isa>(isa: I, factor: u8, pairs: I::Vector) -> I::Vector {
    static MAPS: [ByteMap; 16] = {
        let mut maps = [ByteMap::new([0; 8]); 16];
        let mut factor = 0;
        while factor < 16 {
            let [_, a, b, _, c, _, _, _, d, ..] = PRODUCTS[factor];
            maps[factor] = ByteMap::new([a, b, c, d, a << 4, b << 4, c << 4, d << 4]);
            factor += 1;
        }
        maps
    };
    isa.map(&MAPS[usize::from(factor & 15)], pairs)
}

/// Every lane of `symbols` over one constant.
#[inline(always)]
pub(crate) fn divided<I: Isa>(isa: I, divisor: u8, symbols: I::Vector) -> I::Vector {
    isa.table(&QUOTIENTS[usize::from(divisor & 15)]).lookup(symbols)
}

/// The products lane by lane, by adding logarithms.
#[inline(always)]
pub(crate) fn multiplied<I: Isa>(isa: I, a: I::Vector, b: I::Vector) -> I::Vector {
    let logs = isa.table(&LOGS);
    let sum = logs.lookup(a).wrapping_add(logs.lookup(b));
    // Below 15 the difference wraps to a large number, so the lesser is the sum modulo 15.
    let log = sum.min_u8(sum.wrapping_sub(isa.splat(15)));
    isa.table(&POWERS).lookup(log).and_not(a.min_u8(b).equals(isa.zero()))
}

/// Sets each vector of `$to` to `$result`, given its own value and that of `$from` beside it.
macro_rules! update {
    ($isa:ident, $own:ident in $to:ident $(, $name:ident in $from:ident)? => $result:expr) => {{
        $(assert_eq!($from.len(), $to.len());)?
        let (whole, tail) = $to.as_chunks_mut::<WIDTH>();
        $(let $from = $from.as_chunks::<WIDTH>();)?
        for _i in 0..whole.len() {
            let $own = $isa.load(&whole[_i]);
            $(let $name = $isa.load(&$from.0[_i]);)?
            $result.store(&mut whole[_i]);
        }
        if !tail.is_empty() {
            let $own = $isa.load(&padded(tail));
            $(let $name = $isa.load(&padded($from.1));)?
            tail.copy_from_slice(&$result.to_plane().0[..tail.len()]);
        }
    }};
}

fn padded(tail: &[u8]) -> [u8; WIDTH] {
    let mut bytes = [0; WIDTH];
    bytes[..tail.len()].copy_from_slice(tail);
    bytes
}

kernel! {
    /// Multiplies every symbol by `factor`.
    pub fn scale(isa, factor: u8, symbols: &mut [u8]) {
        update!(isa, symbol in symbols => scaled(isa, factor, symbol));
    }
}

kernel! {
    /// Adds `factor` times each of `terms` to the sum in the same place.
    ///
    /// # Panics
    /// If the slices differ in length.
    pub fn add_scaled(isa, factor: u8, terms: &[u8], sums: &mut [u8]) {
        update!(isa, sum in sums, term in terms => sum ^ scaled(isa, factor, term));
    }
}

kernel! {
    /// Multiplies each symbol by the factor in the same place.
    ///
    /// # Panics
    /// If the slices differ in length.
    pub fn multiply(isa, factors: &[u8], symbols: &mut [u8]) {
        update!(isa, symbol in symbols, factor in factors => multiplied(isa, factor, symbol));
    }
}

kernel! {
    /// Inverts every symbol; zeros stay.
    pub fn invert(isa, symbols: &mut [u8]) {
        update!(isa, symbol in symbols => isa.table(&INVERSES).lookup(symbol));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Backend;
    use crate::testing::{random_bytes, seeded};

    /// Polynomial multiplication, then long division by the field's polynomial.
    fn by_definition(a: u8, b: u8) -> u8 {
        let long = (0..4).filter(|i| b >> i & 1 == 1).fold(0, |sum, i| sum ^ a << i);
        (0..3).rev().fold(long, |rest, i| rest ^ ((rest >> (4 + i) & 1) * (0b1_0011 << i)))
    }

    #[test]
    fn symbols_follow_the_definition() {
        for a in 0..16 {
            assert_eq!(by_definition(a, inverse(a)), u8::from(a != 0));
            for b in 0..16 {
                assert_eq!(product(a, b), by_definition(a, b));
            }
        }
        assert_eq!(inverse(0), 0);
    }

    #[test]
    fn every_backend_agrees_at_any_length_and_alignment() {
        let symbols: Vec<u8> = random_bytes(&mut seeded(1), 9000).iter().map(|b| b & 15).collect();
        for backend in Backend::available() {
            for len in (0..100).chain([4000]) {
                let (start, factor) = (len % 37, (len % 16) as u8);
                let (a, b) = (&symbols[start..][..len], &symbols[4500 + len % 5..][..len]);
                let check = |kernel: &dyn Fn(&mut [u8]), each: &dyn Fn(u8, u8) -> u8| {
                    let mut buffer = symbols.clone();
                    kernel(&mut buffer[start..][..len]);
                    let mut expected = symbols.clone();
                    (0..len).for_each(|i| expected[start + i] = each(a[i], b[i]));
                    assert_eq!(buffer, expected);
                };
                check(&|a| scale(backend, factor, a), &|a, _| product(factor, a));
                check(&|a| add_scaled(backend, factor, b, a), &|a, b| a ^ product(factor, b));
                check(&|a| multiply(backend, b, a), &product);
                check(&|a| invert(backend, a), &|a, _| inverse(a));
            }
        }
    }
}
