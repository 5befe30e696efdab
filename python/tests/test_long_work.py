"""Work that was not stopped here would leave parity, or outlast the watchdog."""

import os
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest

import darn
from darn.codes import Code


def interrupt(work: Callable[[], object]) -> None:
    """The signal comes from a thread of Python's, which runs only if the work gives up the GIL.

    It comes once the work has used 0.1 s of the CPU, and so is under way on a machine of any speed.
    """
    # A job in the background starts with it ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    has_ended = threading.Event()

    def signal_when_under_way() -> None:
        start = time.process_time()
        while not has_ended.wait(0.01):
            if time.process_time() - start - time.thread_time() > 0.1:
                os.kill(os.getpid(), signal.SIGINT)
                return

    signaller = threading.Thread(target=signal_when_under_way)
    signaller.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        has_ended.set()
        signaller.join()


@pytest.mark.parametrize("as_folder", [False, True])
def test_ctrl_c_stops_protecting_and_leaves_nothing(tmp_path: Path, as_folder: bool) -> None:
    path = tmp_path / "sparse"
    path.touch()
    os.truncate(path, 32 << 30)
    interrupt(lambda: darn.protect(tmp_path if as_folder else path))
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]


def test_ctrl_c_stops_a_stream_and_leaves_it_cut_short() -> None:
    with darn.open(os.devnull, "wb", code="ldpc16") as file:
        interrupt(lambda: file.write(bytes(8 << 30)))
        with pytest.raises(OSError, match="earlier write"):
            file.write(b"more")


def test_ctrl_c_stops_the_codes() -> None:
    code = Code("ldpc2")
    interrupt(lambda: code.simulate(errors=300, trials=10**12))
    noise = np.random.default_rng(1).integers(0, 2, (20_000, code.length), np.uint8)
    interrupt(lambda: code.decode(noise, "belief", iterations=300))
