import random
from pathlib import Path

import pytest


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
