//! Maps of bytes that are linear over GF(2), such as multiplying by a constant of a field.

/// One map, in each form that an instruction set may want it. [`Isa::map`](super::Isa::map) applies it.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(16))]
pub struct ByteMap {
    /// The image of every low nibble, and of every high one.
    pub(super) nibbles: [[u8; 16]; 2],
    /// Byte `7 - i` has the bits of the input that make bit `i` of the result.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub(super) matrix: u64,
}

impl ByteMap {
    /// The map that takes bit `i` to `images[i]`.
    pub const fn new(images: [u8; 8]) -> Self {
        let mut map = Self { nibbles: [[0; 16]; 2], matrix: 0 };
        let mut i = 0;
        while i < 8 * 16 {
            let (bit, nibble) = (i / 16, i % 16);
            if nibble >> (bit % 4) & 1 == 1 {
                map.nibbles[bit / 4][nibble] ^= images[bit];
            }
            if nibble < 8 {
                map.matrix |= (images[bit] as u64 >> nibble & 1) << (8 * (7 - nibble) + bit);
            }
            i += 1;
        }
        map
    }
}
