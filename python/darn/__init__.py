"""Error correction for bytes, streams, files and folders.

`encode`, `decode` and `open` are in the manner of `gzip`. `protect`, `verify` and `repair` keep
parity beside a file or a folder that stays as it is. `encode_shards`, `encode_part` and `join`
spread a stream over disks and machines. `darn.codes` has the codes, on NumPy arrays.

What darn does not report as lost, a 64-bit check has confirmed. That is not authentication.
"""

from ._files import protect, repair, verify
from ._report import Entry, Error, LostError, LostRange, Report
from ._spread import encode_part, encode_shards, join, repair_shards
from ._streams import decode, encode, open

__all__ = [
    "Entry",
    "Error",
    "LostError",
    "LostRange",
    "Report",
    "decode",
    "encode",
    "encode_part",
    "encode_shards",
    "join",
    "open",
    "protect",
    "repair",
    "repair_shards",
    "verify",
]
