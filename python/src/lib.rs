//! The native half of the `darn` package. `darn/_native.pyi` has its types, and the rest of `darn/` its manners.

mod codes;
mod errors;
mod files;
mod interrupt;
mod objects;
mod options;
mod report;
mod spread;
mod streams;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    const ERASED: u8 = darn::codes::ERASED;
    #[pymodule_export]
    use crate::codes::Code;
    #[pymodule_export]
    use crate::files::{protect, repair, verify};
    #[pymodule_export]
    use crate::spread::{encode_part, encode_shards, join, repair_shards};
    #[pymodule_export]
    use crate::streams::{Decoder, Encoder, copy_if_undamaged, decode};
}
