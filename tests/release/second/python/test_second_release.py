"""These tests stand for programs written against the second release's Python package.

They are never edited: if one fails or does not type-check, the change that broke it is wrong. They
leave room for added names, fields, entries and options, and for the wording of messages.
"""

import array
import dataclasses
import io
import json
import os
import pickle
import random
import subprocess
import sys
from pathlib import Path
from typing import IO, Any, assert_type

import numpy as np
import pytest
from numpy.typing import NDArray

import darn
from darn.codes import ERASED, Code, Decoded, Tally

DATA = random.Random(1).randbytes(300_000)
OLD_TIME = 1_600_000_000


def holed(content: bytes, start: int, end: int) -> bytes:
    return content[:start] + bytes(end - start) + content[end:]


def spoilt(content: bytes) -> bytes:
    return holed(content, 8192, 16_384)


def ruined(content: bytes) -> bytes:
    return holed(content, 100_000, 250_000)


def write(path: Path, content: bytes, time: int = OLD_TIME) -> Path:
    """By default always gives the same time, so that writing a file again is like rot."""
    path.write_bytes(content)
    os.utime(path, (time, time))
    return path


def photo(number: int) -> bytes:
    return DATA[number * 10_000 :][:10_000]


@pytest.fixture
def photos(tmp_path: Path) -> Path:
    folder = tmp_path / "photos"
    folder.mkdir()
    for number in range(30):
        write(folder / f"{number}.jpg", photo(number))
    return folder


def statuses(report: darn.Report) -> dict[str, str]:
    return {str(entry.path): entry.status for entry in report.entries}


def test_names() -> None:
    names = "Entry Error LostError LostRange Report decode encode open protect repair verify"
    assert set(names.split()) <= set(darn.__all__)
    assert {"ERASED", "Code", "Decoded", "Tally"} <= set(darn.codes.__all__)
    assert issubclass(darn.LostError, darn.Error)
    assert issubclass(darn.Error, Exception)
    assert Path(darn.__file__).with_name("py.typed").exists()


def test_the_command_is_installed() -> None:
    command = Path(sys.executable).with_name("darn")
    assert subprocess.check_output([command], input=DATA, timeout=100) == darn.encode(DATA)


def test_the_rest_needs_no_numpy() -> None:
    program = "import sys; sys.modules['numpy'] = None; import darn; darn.encode(b'')"
    subprocess.run([sys.executable, "-Ic", program], check=True, timeout=100)


def test_any_buffer_is_encoded_and_decoded() -> None:
    stream = assert_type(darn.encode(data=DATA), bytes)
    assert assert_type(darn.decode(stream=spoilt(stream)), bytes) == DATA
    assert darn.decode(bytearray(stream)) == darn.decode(memoryview(stream)) == DATA
    table: Any = np.frombuffer(DATA, np.uint32).reshape(100, -1)
    for buffer in (bytearray(DATA), memoryview(DATA), array.array("I", DATA), table):
        assert darn.encode(buffer) == stream


def test_options_of_streams() -> None:
    stream = darn.encode(
        DATA, overhead=0.5, burst=1 << 20, code="conv", memory_limit=1 << 30, threads=2
    )
    assert len(stream) > 1.3 * len(DATA)
    assert darn.decode(stream, memory_limit=1 << 30, threads=1) == DATA


def test_each_kind_of_failure_has_its_exception(tmp_path: Path) -> None:
    with pytest.raises(darn.Error):
        darn.decode(DATA)
    with pytest.raises(darn.Error):
        darn.decode(darn.encode(DATA), memory_limit=4096)
    with pytest.raises(darn.Error):
        darn.verify(write(tmp_path / "unprotected", DATA))
    with pytest.raises(ValueError, match="."):
        darn.encode(b"", overhead=-1)
    with pytest.raises(ValueError, match="."):
        darn.encode(b"", code="morse")
    with pytest.raises(ValueError, match="."):
        darn.open(tmp_path / "a", "no such mode")  # type: ignore[call-overload]
    for call in (darn.open, darn.protect, darn.verify, darn.repair):
        with pytest.raises(FileNotFoundError):
            call(tmp_path / "absent")


def test_a_loss_has_its_ranges_and_pickles() -> None:
    with pytest.raises(darn.LostError) as raised:
        darn.decode(ruined(darn.encode(DATA)))
    error: darn.LostError = pickle.loads(pickle.dumps(raised.value))
    assert str(error)
    assert assert_type(error.lost, list[darn.LostRange]) == error.report.lost == raised.value.lost
    start, end = error.lost[0]
    assert error.lost[0] == darn.LostRange(start=start, end=end) == (start, end)
    assert assert_type(error.lost[0].start, int) <= 100_000
    assert assert_type(error.lost[0].end, int | None) is not None
    assert not assert_type(error.report, darn.Report).is_clean
    assert darn.LostError("why", error.report).lost == error.lost


def test_open_writes_appends_and_reads(tmp_path: Path) -> None:
    path = tmp_path / "a.darn"
    with darn.open(path, "xb", overhead=0.13, threads=1) as file:
        assert (file.write(DATA), file.tell(), file.writable()) == (len(DATA), len(DATA), True)
    assert file.closed
    assert path.read_bytes() == darn.encode(DATA)
    with pytest.raises(FileExistsError):
        darn.open(path, "x")
    with darn.open(str(path), mode="ab") as file:
        file.write(b"more")
    with darn.open(file=os.fsencode(path)) as file:
        assert file.read() == DATA + b"more"
    with darn.open(path, "w") as file:
        file.write(b"one\n")
        file.flush()
        file.write(b"two\n")
    with darn.open(path, "r", memory_limit=1 << 30) as file:
        assert list(file) == [b"one\n", b"two\n"]


def test_open_takes_text(tmp_path: Path) -> None:
    path = tmp_path / "a.darn"
    with darn.open(path, "wt", encoding="latin-1", errors="replace", newline="\r\n") as file:
        file.write("é€\n")
    with darn.open(path, "at", encoding="latin-1", newline="\n") as file:
        file.write("two\n")
    assert darn.decode(path.read_bytes()) == b"\xe9?\r\ntwo\n"
    text: io.TextIOWrapper = darn.open(path, "rt", encoding="latin-1")
    with text:
        assert text.readlines() == ["é?\n", "two\n"]


def test_reading_seeks_even_past_what_is_lost() -> None:
    source = io.BytesIO(ruined(darn.encode(DATA)))
    file: IO[bytes] = darn.open(source, "rb")
    with file:
        assert (file.readable(), file.seekable()) == (True, True)
        assert file.seek(-100, os.SEEK_END) == len(DATA) - 100
        assert file.read() == DATA[-100:]
        file.seek(150_000)
        with pytest.raises(darn.LostError):
            file.read(1)
        file.seek(1000)
        assert (file.read(5), file.tell()) == (DATA[1000:1005], 1005)
    assert not source.closed


def test_a_block_that_fails_leaves_a_stream_cut_short() -> None:
    output = io.BytesIO()
    with pytest.raises(ZeroDivisionError), darn.open(output, "wb") as file:
        print(file.write(b"half") / 0)
    with pytest.raises(darn.LostError):
        darn.decode(output.getvalue())


def test_a_file_is_protected_verified_and_repaired(tmp_path: Path) -> None:
    path = write(tmp_path / "a", DATA)
    report = assert_type(darn.protect(path=path, overhead=0.13, threads=1), darn.Report)
    assert assert_type(report.data_bytes, int) == len(DATA)
    assert report.fields["sidecar_bytes"] == (tmp_path / "a.dpar").stat().st_size
    assert darn.protect(str(path)).fields["up_to_date"]
    assert not darn.protect(path, force=True).fields["up_to_date"]
    assert darn.verify(path=path, cached=True, threads=1).is_clean

    write(path, spoilt(DATA))
    report = assert_type(darn.verify(path), darn.Report)
    assert not assert_type(report.is_clean, bool)
    assert 0 < assert_type(report.worst_load, float) <= 1
    assert assert_type(report.lost, list[darn.LostRange]) == []
    assert json.loads(json.dumps(report.fields))["data_damaged"] is True
    assert pickle.loads(pickle.dumps(report)) == report
    assert not assert_type(darn.repair(path=path, threads=1), darn.Report).is_clean
    assert path.read_bytes() == DATA

    write(path, spoilt(DATA), OLD_TIME + 10_000_124)
    with pytest.raises(darn.Error):
        darn.repair(path)
    darn.repair(path, force=True)
    assert path.read_bytes() == DATA

    write(path, ruined(DATA))
    for call in (darn.verify, darn.repair):
        with pytest.raises(darn.LostError) as raised:
            call(path)
        assert raised.value.lost[0].start <= 100_000


def test_a_stream_is_verified_and_repaired(tmp_path: Path) -> None:
    path = write(tmp_path / "a.darn", spoilt(darn.encode(DATA)))
    assert not darn.verify(path).is_clean
    assert darn.repair(path).fields["rows_rebuilt"] == 2
    assert path.read_bytes() == darn.encode(DATA)


def test_files_of_a_folder_come_back(photos: Path) -> None:
    assert darn.protect(photos, exclude=["0.*"]).fields["files"] == 29
    assert darn.verify(photos).is_clean
    (photos / "7.jpg").unlink()
    (photos / "8.jpg").unlink()
    report = darn.verify(photos)
    assert not report.is_clean
    entry = next(entry for entry in report.entries if entry.path == Path("7.jpg"))
    assert assert_type(entry, darn.Entry) == darn.Entry(Path("7.jpg"), "missing", None)
    assert assert_type(entry.status, str) == "missing"
    assert assert_type(entry.error, str | None) is None
    assert assert_type(entry.path, Path) == dataclasses.asdict(entry)["path"]
    assert entry in {entry}

    assert statuses(darn.repair(photos, only=["7.jpg"]))["7.jpg"] == "restored"
    assert not (photos / "8.jpg").exists()
    darn.repair(photos, only=[Path("8.jpg")])
    assert [(photos / f"{number}.jpg").read_bytes() for number in (7, 8)] == [photo(7), photo(8)]

    for number in range(1, 15):
        (photos / f"{number}.jpg").unlink()
    with pytest.raises(darn.LostError) as raised:
        darn.repair(photos)
    assert statuses(raised.value.report)["5.jpg"] == "lost"


def test_parity_may_lie_elsewhere(tmp_path: Path, photos: Path) -> None:
    file = photos / "7.jpg"
    for path, parity in [(photos, tmp_path / "set"), (file, tmp_path / "sidecar")]:
        darn.protect(path, parity=parity)
        write(file, holed(photo(7), 100, 200))
        assert not darn.verify(path, parity=str(parity)).is_clean
        darn.repair(path, parity=parity)
        assert file.read_bytes() == photo(7)
    assert len(list(photos.iterdir())) == 30


def test_a_code_describes_itself() -> None:
    code = Code(name="hamming")
    sizes: list[int] = [code.length, code.dimension, code.field_size]
    assert (code.name, sizes) == ("hamming", [512, 502, 2])
    assert code.message_positions.shape == (502,)
    assert code.punctured_positions.shape == (0,)
    assert code.decoders[0] == "best"
    with pytest.raises(ValueError, match="."):
        Code("morse")


def test_words_are_encoded_and_decoded() -> None:
    code = Code("ldpc16")
    messages = np.random.default_rng(1).integers(0, 16, (2, 3, code.dimension))
    sent: NDArray[np.uint8] = code.encode(messages=messages)
    assert (sent.shape, sent.dtype) == ((2, 3, code.length), np.dtype(np.uint8))
    assert (sent[..., code.message_positions] == messages).all()
    received = sent.copy()
    received[..., 3] ^= 1
    received[..., 40:45] = ERASED
    decoded = assert_type(code.decode(words=received, decoder="best", iterations=50), Decoded)
    assert (decoded.ok.shape, decoded.ok.dtype) == ((2, 3), np.dtype(np.bool_))
    assert decoded.ok.all()
    assert (decoded.words == sent).all()
    assert (decoded.messages == messages).all()
    words, decoded_messages, ok = code.decode(received[1, 2])
    assert ok
    assert (words == sent[1, 2]).all()
    assert (decoded_messages == messages[1, 2]).all()


def test_soft_decisions_are_decoded() -> None:
    code = Code("ldpc2")
    ratios = np.where(np.arange(code.length) % 10 == 0, -0.5, 4)
    decoded = assert_type(code.decode_soft(ratios, "belief"), Decoded)
    assert decoded.ok
    assert not decoded.words.any()
    words, _, ok = code.decode_soft(ratios=ratios, decoder="min-sum", iterations=30)
    assert ok
    assert not words.any()


def test_every_channel_is_simulated() -> None:
    code = Code("hamming")
    tally = assert_type(code.simulate("best", errors=2, erasures=0, trials=100, seed=5), Tally)
    counts: tuple[int, int, int] = (tally.trials, tally.failures, tally.miscorrections)
    assert counts == tally[:3] == (100, 100, 0)
    low, high = tally.confidence_interval
    assert 0.9 < low < high == tally.failure_rate == 1
    assert 0 < tally.bit_error_rate < 1 < tally.bits_per_second
    assert code.simulate(errors=2, failures=7).trials == 7
    assert code.simulate(errors=1).trials == 10_000
    one, three = (
        code.simulate(error_rate=0.002, erasure_rate=0.001, trials=500, threads=threads)
        for threads in (1, 3)
    )
    assert 0 < one.failures == three.failures < 500
    assert Code("ldpc2").simulate(decoder="belief", ebn0=9, trials=5, iterations=9).failures == 0
