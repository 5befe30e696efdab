"""Times the package beside the Rust library, on 64 MiB. It takes the built `chunks` benchmark."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import darn


def seconds(work: Callable[[Any], bytes], argument: object) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        work(argument)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    data = os.urandom(64 << 20)
    stream = darn.encode(data)
    rows: dict[str, list[float]] = {}
    for _ in range(9):
        rust = subprocess.check_output([sys.argv[1], "--seconds", str(len(data))]).split()
        for work, given, theirs in ((darn.encode, data, rust[0]), (darn.decode, stream, rust[1])):
            for kind in (bytes, bytearray):
                ratio = seconds(work, kind(given)) / float(theirs)
                rows.setdefault(f"{work.__name__}({kind.__name__})", []).append(ratio)
    print("call,median,least,most")
    for name, ratios in rows.items():
        print(f"{name},{statistics.median(ratios):.2f},{min(ratios):.2f},{max(ratios):.2f}")


main()
