"""The codes, on NumPy arrays. The last axis of an array is a word or a message."""

import os
from typing import NamedTuple

try:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray
except ImportError as error:
    raise ImportError("darn.codes needs NumPy: pip install numpy") from error

from . import _native

__all__ = ["ERASED", "Code", "Decoded", "Tally"]

ERASED = _native.ERASED
"""Stands in a received word for a symbol whose value is lost."""


class Decoded(NamedTuple):
    """What a decoder made of some words."""

    words: NDArray[np.uint8]
    messages: NDArray[np.uint8]
    ok: NDArray[np.bool_]
    """False where it gave up. Elsewhere the word is a code word, if perhaps not the one sent."""


class Tally(NamedTuple):
    """How a decoder fared on a channel."""

    trials: int
    failures: int
    miscorrections: int
    """The failures that it took for successes."""
    failure_rate: float
    bit_error_rate: float
    confidence_interval: tuple[float, float]
    """For the failure rate, at 95%."""
    bits_per_second: float
    """Message bits, on one thread."""


class Code:
    """A systematic block code, named as for `darn sim --code`: "ldpc2", say, or "alist:FILE"."""

    def __init__(self, name: str) -> None:
        self._code = _native.Code(name)
        self.name = name
        self.length = self._code.length
        self.field_size = self._code.field_size
        self.message_positions = np.array(self._code.message_positions, np.intp)
        self.dimension = len(self.message_positions)
        self.punctured_positions = np.array(self._code.punctured_positions, np.intp)
        """Those that are not sent. Give them to a decoder as erased, or with a ratio of 0."""
        self.decoders = self._code.decoders
        """Their names, with the default first."""

    def __repr__(self) -> str:
        return f"Code({self.name!r})"

    def encode(self, messages: ArrayLike) -> NDArray[np.uint8]:
        """Returns the word of each message."""
        symbols = self._symbols(messages, self.dimension, may_be_erased=False)
        return _array(self._code.encode(symbols.tobytes()), (*symbols.shape[:-1], self.length))

    def decode(
        self, words: ArrayLike, decoder: str | None = None, *, iterations: int | None = None
    ) -> Decoded:
        """Decodes received words, in which any symbol may be ERASED."""
        symbols = self._symbols(words, self.length, may_be_erased=True)
        decoded = self._code.decode(symbols.tobytes(), decoder or self.decoders[0], iterations)
        return self._decoded(*decoded, symbols.shape)

    def decode_soft(
        self, ratios: ArrayLike, decoder: str | None = None, *, iterations: int | None = None
    ) -> Decoded:
        """Decodes words of a binary code from their log-likelihood ratios, ln(P(0) / P(1))."""
        if self.field_size != 2:
            raise ValueError("log-likelihood ratios are for binary codes")
        array = np.asarray(ratios, np.float32)
        _check_shape(array.shape, self.length)
        if np.isnan(array).any():
            raise ValueError("a ratio is NaN")
        decoded = self._code.decode_soft(array.tobytes(), decoder or self.decoders[0], iterations)
        return self._decoded(*decoded, array.shape)

    def simulate(
        self,
        decoder: str | None = None,
        *,
        ebn0: float | None = None,
        error_rate: float | None = None,
        erasure_rate: float | None = None,
        errors: int | None = None,
        erasures: int | None = None,
        trials: int = 10_000,
        failures: int | None = None,
        iterations: int | None = None,
        seed: int = 1,
        threads: int | None = None,
    ) -> Tally:
        """Sends up to `trials` random words over a channel, and stops at `failures`.

        The channel is Gaussian at `ebn0` dB; or has symbols wrong and erased at the two rates; or
        has just `errors` and `erasures` in each word. A seed gives the counts of `darn sim`.
        """
        channels: list[float | tuple[float, float]] = [] if ebn0 is None else [float(ebn0)]
        if (error_rate, erasure_rate) != (None, None):
            channels.append((float(error_rate or 0), float(erasure_rate or 0)))
        if (errors, erasures) != (None, None):
            channels.append((_count(errors), _count(erasures)))
        if len(channels) != 1:
            raise ValueError("give one channel: ebn0, or rates, or counts")
        plan = {
            "decoder": decoder or self.decoders[0],
            "iterations": iterations,
            "trials": trials,
            "failures": failures,
            "seed": seed,
            "threads": threads or os.cpu_count() or 1,
        }
        return Tally(*self._code.simulate(channels[0], plan))

    def _symbols(self, symbols: ArrayLike, length: int, may_be_erased: bool) -> NDArray[np.uint8]:
        array = np.asarray(symbols)
        if array.dtype.kind not in "biu":
            raise TypeError(f"symbols are integers, not {array.dtype}")
        _check_shape(array.shape, length)
        wrong = (array < 0) | (array >= self.field_size)
        if (wrong & (array != ERASED) if may_be_erased else wrong).any():
            raise ValueError(f"symbols must be from 0 to {self.field_size - 1}")
        return array.astype(np.uint8, copy=False)

    def _decoded(self, symbols: bytes, ok: bytes, shape: tuple[int, ...]) -> Decoded:
        words = _array(symbols, shape)
        return Decoded(words, words[..., self.message_positions], _array(ok, shape[:-1]).view(bool))


def _array(symbols: bytes, shape: tuple[int, ...]) -> NDArray[np.uint8]:
    return np.frombuffer(symbols, np.uint8).reshape(shape).copy()


def _check_shape(shape: tuple[int, ...], length: int) -> None:
    if shape[-1:] != (length,):
        raise ValueError(f"the last axis must have {length} symbols, and the shape is {shape}")


def _count(count: int | None) -> int:
    if count is not None and (count < 0 or count != int(count)):
        raise ValueError(f"{count} is not a count; see error_rate and erasure_rate")
    return int(count or 0)
