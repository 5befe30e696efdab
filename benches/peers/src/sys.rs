//! Calls into ISA-L, libfec, M4RI and bitshuffle.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

#[link(name = "isal")]
unsafe extern "C" {
    fn gf_gen_cauchy1_matrix(matrix: *mut u8, rows: c_int, data: c_int);
    fn gf_invert_matrix(matrix: *mut u8, inverse: *mut u8, size: c_int) -> c_int;
    fn ec_init_tables(inputs: c_int, outputs: c_int, matrix: *const u8, tables: *mut u8);
    fn ec_encode_data(
        len: c_int,
        inputs: c_int,
        outputs: c_int,
        tables: *const u8,
        from: *const *const u8,
        to: *const *mut u8,
    );
}

#[link(name = "fec")]
unsafe extern "C" {
    fn init_rs_char(
        bits: c_int,
        polynomial: c_int,
        first_root: c_int,
        step: c_int,
        roots: c_int,
        pad: c_int,
    ) -> *mut c_void;
    fn encode_rs_char(code: *mut c_void, data: *const u8, parity: *mut u8);
    fn decode_rs_char(
        code: *mut c_void,
        word: *mut u8,
        erasures: *mut c_int,
        count: c_int,
    ) -> c_int;
}

#[link(name = "m4ri")]
unsafe extern "C" {
    fn mzd_from_str(rows: c_int, columns: c_int, digits: *const u8) -> *mut c_void;
    fn mzd_mul_m4rm(to: *mut c_void, a: *const c_void, b: *const c_void, k: c_int) -> *mut c_void;
    fn mzd_transpose(to: *mut c_void, from: *const c_void) -> *mut c_void;
    fn mzd_equal(a: *const c_void, b: *const c_void) -> c_int;
}

/// The generator of ISA-L's systematic Cauchy code, row by row.
pub fn cauchy_generator(data: usize, parity: usize) -> Vec<u8> {
    let mut matrix = vec![0; (data + parity) * data];
    // SAFETY: the matrix has the size that the arguments give.
    unsafe { gf_gen_cauchy1_matrix(matrix.as_mut_ptr(), (data + parity) as c_int, data as c_int) };
    matrix
}

pub fn invert(mut matrix: Vec<u8>, size: usize) -> Vec<u8> {
    assert_eq!(matrix.len(), size * size);
    let mut inverse = vec![0; size * size];
    // SAFETY: both matrices are `size` squared.
    let status =
        unsafe { gf_invert_matrix(matrix.as_mut_ptr(), inverse.as_mut_ptr(), size as c_int) };
    assert_eq!(status, 0);
    inverse
}

/// A matrix in the form that ISA-L multiplies by.
pub struct Tables(Vec<u8>);

impl Tables {
    pub fn new(matrix: &[u8], inputs: usize) -> Self {
        let mut tables = vec![0; 32 * matrix.len()];
        // SAFETY: ISA-L reads `inputs * outputs` entries and writes 32 bytes for each.
        unsafe {
            ec_init_tables(
                inputs as c_int,
                (matrix.len() / inputs) as c_int,
                matrix.as_ptr(),
                tables.as_mut_ptr(),
            )
        };
        Self(tables)
    }

    pub fn multiply(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let len = inputs[0].len();
        assert!(
            inputs.iter().all(|row| row.len() == len) && outputs.iter().all(|row| row.len() == len)
        );
        assert_eq!(self.0.len(), 32 * inputs.len() * outputs.len());
        let from: Vec<_> = inputs.iter().map(|row| row.as_ptr()).collect();
        let to: Vec<_> = outputs.iter_mut().map(|row| row.as_mut_ptr()).collect();
        // SAFETY: the counts and lengths were checked above, and the outputs are borrowed uniquely.
        unsafe {
            ec_encode_data(
                len as c_int,
                from.len() as c_int,
                to.len() as c_int,
                self.0.as_ptr(),
                from.as_ptr(),
                to.as_ptr(),
            )
        };
    }
}

/// A libfec code. It is never freed.
pub struct Libfec {
    code: *mut c_void,
    data: usize,
    len: usize,
}

impl Libfec {
    pub fn new(data: usize, parity: usize) -> Self {
        // SAFETY: the call takes no pointer, and returns null for parameters that it rejects.
        let code = unsafe {
            init_rs_char(8, 0x11d, 1, 1, parity as c_int, (255 - data - parity) as c_int)
        };
        assert!(!code.is_null());
        Self { code, data, len: data + parity }
    }

    pub fn encode(&self, word: &mut [u8]) {
        assert_eq!(word.len(), self.len);
        let (data, parity) = word.split_at_mut(self.data);
        // SAFETY: the code is live, and both parts have its lengths.
        unsafe { encode_rs_char(self.code, data.as_ptr(), parity.as_mut_ptr()) };
    }

    pub fn decode(&self, word: &mut [u8]) {
        assert_eq!(word.len(), self.len);
        // SAFETY: the code is live, the word has its length, and null means no erasures.
        unsafe { decode_rs_char(self.code, word.as_mut_ptr(), std::ptr::null_mut(), 0) };
    }
}

/// A matrix of M4RI's. It is never freed. M4RI checks the shapes, and aborts if they do not fit.
pub struct M4ri(*mut c_void);

impl M4ri {
    pub fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> bool) -> Self {
        let digit = |at| b'0' + u8::from(entry(at / columns, at % columns));
        let digits: Vec<_> = (0..rows * columns).map(digit).collect();
        // SAFETY: there is a digit for each entry.
        Self(unsafe { mzd_from_str(rows as c_int, columns as c_int, digits.as_ptr()) })
    }

    pub fn multiply(&mut self, a: &Self, b: &Self) {
        // SAFETY: all three are live, and the one that is written is borrowed uniquely.
        unsafe { mzd_mul_m4rm(self.0, a.0, b.0, 0) };
    }

    pub fn transpose(&mut self, from: &Self) {
        // SAFETY: the same.
        unsafe { mzd_transpose(self.0, from.0) };
    }
}

impl PartialEq for M4ri {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: both are live.
        unsafe { mzd_equal(self.0, other.0) != 0 }
    }
}

type Transpose = unsafe extern "C" fn(*const u8, *mut u8, usize, usize) -> i64;

pub struct Bitshuffle(Transpose);

impl Bitshuffle {
    pub fn load() -> Self {
        let path = std::env::var("BITSHUFFLE").expect("BITSHUFFLE must name libh5bshuf");
        // SAFETY: that is the library, whose function has this type, and it is never unloaded.
        unsafe {
            let library = Box::leak(Box::new(libloading::Library::new(path).unwrap()));
            Self(*library.get(b"bshuf_trans_bit_elem").unwrap())
        }
    }

    pub fn transpose(&self, from: &[u8], rows: usize, to: &mut [u8]) {
        assert_eq!(from.len(), to.len());
        // SAFETY: both hold that many rows of that length.
        let done = unsafe { self.0(from.as_ptr(), to.as_mut_ptr(), rows, from.len() / rows) };
        assert_eq!(done, from.len() as i64);
    }
}
