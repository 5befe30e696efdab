"""Files and folders that stay as they are, with their parity beside them."""

from collections.abc import Sequence
from os import PathLike

from . import _native
from ._report import Report

StrPath = str | PathLike[str]


def protect(
    path: StrPath,
    *,
    overhead: float | None = None,
    exclude: Sequence[str] = (),
    parity: StrPath | None = None,
    force: bool = False,
    threads: int | None = None,
) -> Report:
    """Writes the sidecar of a file, or makes or updates the set of a folder.

    `overhead` is the share that parity may add, from 0.04 to 4, by default 0.13. `exclude` has
    globs of what a folder leaves out. `parity` says where it goes, if not beside the data. Without
    `force`, parity that could mend a file is never lost.
    """
    return _native.protect(
        path, overhead=overhead, exclude=exclude, parity=parity, force=force, threads=threads
    )


def verify(
    path: StrPath,
    *,
    parity: StrPath | None = None,
    cached: bool = False,
    threads: int | None = None,
) -> Report:
    """Checks a folder, a file with a sidecar, or a stream, and writes nothing.

    It reads the medium, unless `cached`. Damage that `repair` could not mend raises LostError.
    """
    return _native.verify(path, parity=parity, cached=cached, threads=threads)


def repair(
    path: StrPath,
    *,
    only: Sequence[StrPath] = (),
    parity: StrPath | None = None,
    force: bool = False,
    threads: int | None = None,
) -> Report:
    """Mends a file or a stream where it lies, or mends and restores the files of a folder.

    What it overwrites is kept, and `darn undo` brings it back. `only` narrows it to some paths in a
    folder. A file that seems edited is left alone without `force`. Past the limit it mends what it
    can, and raises LostError.
    """
    return _native.repair(path, only=only, parity=parity, force=force, threads=threads)
