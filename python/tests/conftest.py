import faulthandler
import os
import random
from collections.abc import Iterator
from pathlib import Path

import pytest

PATIENCE = 100
"""Seconds: far longer than any test takes."""

UNCAPTURED_STDERR = pytest.StashKey[int]()


def pytest_configure(config: pytest.Config) -> None:
    config.stash[UNCAPTURED_STDERR] = os.dup(2)


@pytest.fixture(autouse=True)
def watchdog(pytestconfig: pytest.Config) -> Iterator[None]:
    """Ends a run that hangs, even with the GIL held, and shows where."""
    stderr = pytestconfig.stash[UNCAPTURED_STDERR]
    faulthandler.dump_traceback_later(PATIENCE, exit=True, file=stderr)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(scope="session")
def data() -> bytes:
    return random.Random(1).randbytes(3_000_000)


@pytest.fixture
def photos(tmp_path: Path, data: bytes) -> Path:
    folder = tmp_path / "photos"
    folder.mkdir()
    for number in range(30):
        (folder / f"{number}.jpg").write_bytes(data[number * 100_000 :][:100_000])
    return folder
