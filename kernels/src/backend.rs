//! Choosing an instruction set at run time.

/// An instruction set that this CPU has. Holding one is the proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backend(pub(crate) Choice);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Choice {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Ssse3(crate::vector::ssse3::Ssse3),
    #[cfg(target_arch = "x86_64")]
    Avx2(crate::vector::avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Gfni(crate::vector::gfni::Gfni),
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    Neon(crate::vector::neon::Neon),
}

impl Backend {
    /// The portable back end, which runs anywhere.
    pub const SCALAR: Self = Self(Choice::Scalar);

    /// The fastest back end of this CPU: the last of [`available`](Self::available).
    pub fn detect() -> Self {
        Self::supported().next_back().unwrap_or(Self::SCALAR)
    }

    /// Every back end that this CPU can run, from scalar to the fastest.
    pub fn available() -> Vec<Self> {
        Self::supported().collect()
    }

    /// The one list of back ends, slowest first, less those that the CPU lacks.
    fn supported() -> impl DoubleEndedIterator<Item = Self> {
        let choices = [
            Some(Choice::Scalar),
            #[cfg(target_arch = "x86_64")]
            crate::vector::ssse3::Ssse3::detect().map(Choice::Ssse3),
            #[cfg(target_arch = "x86_64")]
            crate::vector::avx2::Avx2::detect().map(Choice::Avx2),
            #[cfg(target_arch = "x86_64")]
            crate::vector::gfni::Gfni::detect().map(Choice::Gfni),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            crate::vector::neon::Neon::detect().map(Choice::Neon),
        ];
        choices.into_iter().flatten().map(Self)
    }

    /// The back end of this name, if the CPU has it.
    pub fn named(name: &str) -> Option<Self> {
        Self::supported().find(|b| b.name() == name)
    }

    /// `scalar`, `ssse3`, `avx2`, `gfni` or `neon`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Choice::Scalar => "scalar",
            #[cfg(target_arch = "x86_64")]
            Choice::Ssse3(_) => "ssse3",
            #[cfg(target_arch = "x86_64")]
            Choice::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Choice::Gfni(_) => "gfni",
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Choice::Neon(_) => "neon",
        }
    }
}

impl Default for Backend {
    fn default() -> Self {
        Self::detect()
    }
}

/// Defines a kernel: a function that runs its body with the vectors of a [`Backend`].
///
/// `fn name(isa, a: A) -> R { .. }` becomes `fn name(backend: Backend, a: A) -> R`. In the body,
/// `isa` has the type `I: Isa`.
///
/// Only code inlined into the body is compiled with the back end's instructions. So mark every
/// helper that touches vectors `#[inline(always)]`, and keep vector operations out of closures.
macro_rules! kernel {
    ($(#[$meta:meta])* $vis:vis fn $name:ident($isa:ident $(, $arg:ident: $ty:ty)* $(,)?)
        $(-> $out:ty)? $body:block) => {
        $(#[$meta])*
        $vis fn $name(backend: $crate::Backend $(, $arg: $ty)*) $(-> $out)? {
            use $crate::backend::Choice;

            #[inline(always)]
            fn body<I: $crate::vector::Isa>($isa: I $(, $arg: $ty)*) $(-> $out)? $body

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,popcnt")]
            fn avx2(isa: $crate::vector::avx2::Avx2 $(, $arg: $ty)*) $(-> $out)? {
                body(isa $(, $arg)*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,popcnt,gfni")]
            fn gfni(isa: $crate::vector::gfni::Gfni $(, $arg: $ty)*) $(-> $out)? {
                body(isa $(, $arg)*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "ssse3")]
            fn ssse3(isa: $crate::vector::ssse3::Ssse3 $(, $arg: $ty)*) $(-> $out)? {
                body(isa $(, $arg)*)
            }

            match backend.0 {
                #[cfg(target_arch = "x86_64")]
                // SAFETY: an `Ssse3` exists only once the feature has been detected.
                Choice::Ssse3(isa) => unsafe { ssse3(isa $(, $arg)*) },
                Choice::Scalar => body($crate::vector::scalar::Scalar $(, $arg)*),
                #[cfg(target_arch = "x86_64")]
                // SAFETY: an `Avx2` exists only once both features have been detected.
                Choice::Avx2(isa) => unsafe { avx2(isa $(, $arg)*) },
                #[cfg(target_arch = "x86_64")]
                // SAFETY: a `Gfni` exists only once all three features have been detected.
                Choice::Gfni(isa) => unsafe { gfni(isa $(, $arg)*) },
                #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
                Choice::Neon(isa) => body(isa $(, $arg)*),
            }
        }
    };
}
pub(crate) use kernel;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn back_ends_run_from_scalar_to_the_detected_one() {
        let all = Backend::available();
        assert_eq!((all[0], all[all.len() - 1]), (Backend::SCALAR, Backend::detect()));
        assert!(all.iter().all(|&backend| Backend::named(backend.name()) == Some(backend)));
    }
}
