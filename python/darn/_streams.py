"""Streams: in memory, and as file objects."""

from __future__ import annotations

import builtins
import contextlib
import io
import os
from collections.abc import Iterator
from types import TracebackType
from typing import IO, TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

from . import _native

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, StrOrBytesPath, WriteableBuffer

# A buffer that may change is copied this much at a time, so that the copy stays in the CPU's cache.
CHUNK = 512 << 10


class Decoding(TypedDict, total=False):
    memory_limit: int
    threads: int


class Encoding(Decoding, total=False):
    overhead: float
    burst: int
    code: str


def encode(data: ReadableBuffer, **options: Unpack[Encoding]) -> bytes:
    """Returns `data` as a stream.

    `overhead` is the share that protection may add, from 0.04 to 4, by default 0.13. `burst` is the
    longest hole that each frame survives, by default 4 MiB. `code` names the row code.
    """
    output = io.BytesIO()
    encoder = _native.Encoder(output, **options)
    _feed(encoder, data)
    encoder.finish()
    return output.getvalue()


def decode(stream: ReadableBuffer, **options: Unpack[Decoding]) -> bytes:
    """Returns the data in `stream`, mended. Damage beyond repair raises LostError."""
    output = io.BytesIO()
    if isinstance(stream, bytes):
        _native.decode(stream, output, **options)
    else:
        with _as_bytes(stream) as view:
            if not _native.copy_if_undamaged(_ViewReader(view), output, **options):
                output = io.BytesIO()
                _native.Decoder(_ViewReader(view), False, **options).drain(output)
    return output.getvalue()


def _as_bytes(data: ReadableBuffer) -> memoryview:
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _feed(encoder: _native.Encoder, data: ReadableBuffer) -> int:
    if isinstance(data, bytes):
        encoder.write(data)
        return len(data)
    with _as_bytes(data) as view:
        for start in range(0, len(view), CHUNK):
            encoder.write(view[start : start + CHUNK].tobytes())
        return len(view)


class _ViewReader:
    def __init__(self, view: memoryview) -> None:
        self._view = view
        self._position = 0

    def read(self, size: int = CHUNK, /) -> bytes:
        chunk = self._view[self._position : self._position + size].tobytes()
        self._position += len(chunk)
        return chunk


class _Reader(io.RawIOBase):
    """Decodes in order, which notices the most, until the first seek."""

    def __init__(self, file: IO[bytes], owned: contextlib.ExitStack, options: Encoding) -> None:
        self._file, self._owned, self._options = file, owned, options
        self._start = file.tell() if getattr(file, "seekable", bool)() else None
        self._decoder = _native.Decoder(file, False, **options)
        self._has_sought = False
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._start is not None

    def tell(self) -> int:
        return self._position

    def readinto(self, into: WriteableBuffer) -> int:
        with memoryview(into).cast("B") as view:
            data = self._decoder.read(min(len(view), CHUNK))
            view[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        output = io.BytesIO()
        try:
            self._decoder.drain(output)
        finally:
            self._position += output.tell()
        return output.getvalue()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if self._start is None:
            raise io.UnsupportedOperation("the file that holds the stream cannot seek")
        if whence == os.SEEK_CUR:
            offset += self._position
        if whence != os.SEEK_END and offset < 0:
            raise ValueError(f"negative seek position {offset}")
        if whence != os.SEEK_END and offset == self._position:
            return offset
        if not self._has_sought:
            self._file.seek(self._start)
            self._decoder = _native.Decoder(self._file, True, **self._options)
            self._decoder.seek(self._position, False)
            self._has_sought = True
        self._position = self._decoder.seek(offset, whence == os.SEEK_END)
        return self._position

    def close(self) -> None:
        with self._owned:
            super().close()


class _Writer(io.BufferedIOBase):
    def __init__(self, encoder: _native.Encoder, owned: contextlib.ExitStack) -> None:
        self._encoder, self._owned = encoder, owned
        self._position = 0
        self.is_closing = False
        self.is_whole = True

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: ReadableBuffer) -> int:
        self._check_open()
        # A write that fails may have been taken in part, so nothing can follow it.
        if not self.is_whole:
            raise OSError("an earlier write to this stream failed")
        with memoryview(data):
            self.is_whole = False
            written = _feed(self._encoder, data)
            self.is_whole = True
        self._position += written
        return written

    def flush(self) -> None:
        self._check_open()
        if not self.is_closing:
            self._encoder.flush()

    def close(self) -> None:
        if self.closed:
            return
        self.is_closing = True
        with self._owned:
            try:
                self._encoder.finish() if self.is_whole else self._encoder.flush()
            finally:
                super().close()

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        self.is_whole &= kind is None
        self.close()

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")


class _TextWriter(io.TextIOWrapper):
    """Passes on whether its block failed, and spares the frame that a last flush would end."""

    buffer: Any

    def close(self) -> None:
        self.buffer.is_closing = True
        super().close()

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        if not self.closed:
            self.buffer.is_closing = True
            self.flush()
            self.buffer.is_whole &= kind is None
        self.close()


@contextlib.contextmanager
def _earlier(file: IO[bytes]) -> Iterator[IO[bytes] | None]:
    """The content that a write to `file` would follow, open for reading, if it can be had."""
    with contextlib.ExitStack() as cleanup:
        earlier = None
        # Any writer will do for a stream, and need not have these methods.
        with contextlib.suppress(AttributeError, OSError, TypeError):
            file.flush()
            position = file.tell()
            if file.readable():
                cleanup.callback(file.seek, position)
                if file.seek(0, os.SEEK_END) == position:
                    file.seek(0)
                    earlier = file
            elif position > 0 and os.path.isfile(file.name) and not isinstance(file.name, int):
                again = cleanup.enter_context(builtins.open(file.name, "rb"))
                found = os.fstat(again.fileno())
                if os.path.samestat(found, os.fstat(file.fileno())) and found.st_size >= position:
                    earlier = again if "a" in file.mode or found.st_size == position else None
        yield earlier


@overload
def open(
    file: StrOrBytesPath | IO[bytes],
    mode: Literal["r", "rb", "w", "wb", "a", "ab", "x", "xb"] = "rb",
    **options: Unpack[Encoding],
) -> IO[bytes]: ...
@overload
def open(
    file: StrOrBytesPath | IO[bytes],
    mode: Literal["rt", "wt", "at", "xt"],
    *,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    **options: Unpack[Encoding],
) -> io.TextIOWrapper: ...
def open(
    file: StrOrBytesPath | IO[bytes],
    mode: str = "rb",
    *,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    **options: Unpack[Encoding],
) -> Any:
    """Opens a stream, at a path or in a binary file object. The options are those of `encode`.

    Reading mends, and can seek. Where data is lost it raises LostError, and a seek gets past.

    A stream is whole once it is closed. If its `with` block fails, it is left cut short, so that it
    cannot pass for all of the data. `flush` ends a frame early, which costs up to 16 KiB.

    A stream that is appended says where it starts, so that one which goes missing before it is a
    loss that names the bytes.
    """
    action, kind = mode[:1], mode[1:]
    if action not in ("r", "w", "a", "x") or kind not in ("", "b", "t"):
        raise ValueError(f"invalid mode: {mode!r}")
    if kind != "t" and (encoding, errors, newline) != (None, None, None):
        raise ValueError("encoding, errors and newline are for the text modes")
    # Arguments are tried first, so that a wrong one does not cost a file its content.
    _native.Encoder(io.BytesIO(), **options)
    io.TextIOWrapper(io.BytesIO(), encoding or "locale", errors, newline)

    owned = contextlib.ExitStack()
    if isinstance(file, str | bytes | os.PathLike):
        file = owned.enter_context(builtins.open(file, action + "b"))  # noqa: SIM115
    stream: Any
    if action == "r":
        stream = io.BufferedReader(_Reader(file, owned, options), 64 << 10)
    else:
        try:
            with _earlier(file) if action == "a" else contextlib.nullcontext() as earlier:
                stream = _Writer(_native.Encoder(file, earlier, **options), owned)
        except BaseException:
            owned.close()
            raise
    if kind != "t":
        return stream
    text = io.TextIOWrapper if action == "r" else _TextWriter
    return text(stream, io.text_encoding(encoding), errors, newline)
