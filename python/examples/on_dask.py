"""Encodes a large file in parts on a Dask cluster, and verifies each part.

    pip install 'dask[distributed]'
    python on_dask.py disk.img --parts 64 --scheduler tcp://scheduler:8786

Every worker needs darn, and must see the file at the same path. Without --scheduler, the workers
are processes on this machine. `cat disk.img.part*.darn | darn -d` gives the file back.
"""

import argparse
import contextlib
import os
import socket
from pathlib import Path

from distributed import Client, LocalCluster

import darn


def encode(source: Path, number: int, count: int) -> Path:
    # Dask runs a task again if its worker dies, and the same part may then be there already.
    return darn.encode_part(source, number, count, force=True, threads=1)


def verify(part: Path) -> str:
    report = darn.verify(part, threads=1)
    if not report.is_clean:
        raise OSError(f"{part} was damaged as it was written")
    place = report.fields["part"]
    worker = f"{socket.gethostname()}:{os.getpid()}"
    return f"{part.name}: bytes {place['start']}..{place['end']}, verified by {worker}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Encodes a file in parts on a Dask cluster.")
    parser.add_argument("file", type=Path)
    parser.add_argument("--parts", type=int, default=8)
    parser.add_argument("--scheduler", help="the address of a running cluster")
    args = parser.parse_args()

    with contextlib.ExitStack() as stack:
        cluster = args.scheduler or stack.enter_context(
            LocalCluster(
                n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )
        )
        client = stack.enter_context(Client(cluster))
        source = args.file.resolve()
        parts = [
            client.submit(encode, source, number, args.parts, pure=False)
            for number in range(1, args.parts + 1)
        ]
        for line in client.gather(client.map(verify, parts, pure=False)):
            print(line)


if __name__ == "__main__":
    main()
