"""Shards, of which any few may be lost, and parts, which several machines encode at once."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TypedDict, Unpack, overload

from . import _native
from ._files import StrPath
from ._report import Report

Endpoint = StrPath | IO[bytes]


class Writing(TypedDict, total=False):
    overhead: float
    burst: int
    memory_limit: int
    threads: int


def encode_shards(
    source: Endpoint,
    data: int,
    parity: int,
    outputs: Iterable[Endpoint] | None = None,
    *,
    force: bool = False,
    **options: Unpack[Writing],
) -> list[Path]:
    """Writes `data + parity` shards of `source`, of which any `data` give it back to `join`.

    `outputs` has a path or a binary file object for each. By default they are SOURCE.darn.1 and so
    on. A file appears only when all are whole, and replaces another only with `force`. Returns the
    paths.
    """
    if outputs is None:
        if not isinstance(source, str | os.PathLike):
            raise ValueError("the shards of a file object need `outputs`")
        outputs = [f"{os.fspath(source)}.darn.{n + 1}" for n in range(min(data + parity, 99))]
    endpoints = _listed(outputs)
    _native.encode_shards(source, endpoints, data, parity, force, **options)
    return [Path(output) for output in endpoints if isinstance(output, str | os.PathLike)]


@overload
def encode_part(
    source: StrPath,
    number: int,
    count: int,
    output: StrPath | None = None,
    *,
    force: bool = False,
    **options: Unpack[Writing],
) -> Path: ...
@overload
def encode_part(
    source: StrPath,
    number: int,
    count: int,
    output: IO[bytes],
    *,
    force: bool = False,
    **options: Unpack[Writing],
) -> None: ...
def encode_part(
    source: StrPath,
    number: int,
    count: int,
    output: Endpoint | None = None,
    *,
    force: bool = False,
    **options: Unpack[Writing],
) -> Path | None:
    """Encodes part `number` of `count`, counted from 1, and reads only that share of `source`.

    Parts join in order as bytes, or in any order through `join`, and `verify` and `repair` take one
    alone. By default `output` is SOURCE.partN.darn. Returns its path, unless it is a file object.
    """
    if output is None:
        output = f"{os.fspath(source)}.part{number:0{len(str(count))}}.darn"
    _native.encode_part(source, output, number, count, force, **options)
    return Path(output) if isinstance(output, str | os.PathLike) else None


def join(
    pieces: Iterable[Endpoint],
    output: Endpoint,
    *,
    salvage: bool = False,
    force: bool = False,
    memory_limit: int | None = None,
    threads: int | None = None,
) -> Report:
    """Decodes shards, parts, volumes or copies of one stream, in any order, to `output`.

    Only shards can be file objects. Damage beyond repair, or too few pieces, raises LostError. No
    file is then made, unless `salvage` asks for what is left, with zeros in the gaps.
    """
    return _native.join(
        _listed(pieces), output, salvage, force, memory_limit=memory_limit, threads=threads
    )


def repair_shards(
    paths: Iterable[StrPath], *, force: bool = False, threads: int | None = None
) -> Report:
    """Mends shards where they lie, and makes the missing ones again, byte for byte.

    Shards named NAME.1, NAME.2 and so on are made under those names. For others, also give the
    paths where they belong. A file there that is no such shard is replaced only with `force`.
    """
    return _native.repair_shards(_listed(paths), force, threads=threads)


def _listed(endpoints: Iterable[Endpoint]) -> list[Endpoint]:
    if isinstance(endpoints, str | bytes) or hasattr(endpoints, "read"):
        raise TypeError("expected several paths or file objects, not one")
    return list(endpoints)
