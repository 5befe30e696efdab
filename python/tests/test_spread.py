import io
import os
from pathlib import Path

import pytest

import darn


@pytest.fixture
def source(tmp_path: Path, data: bytes) -> Path:
    path = tmp_path / "source"
    path.write_bytes(data)
    return path


def test_any_four_shards_join_and_the_others_are_made_again(source: Path, data: bytes) -> None:
    source.chmod(0o640)
    shards = darn.encode_shards(source, 4, 2)
    assert [shard.name for shard in shards] == [f"source.darn.{n}" for n in range(1, 7)]
    assert shards[5].stat().st_mode == source.stat().st_mode
    assert darn.verify(shards[2]).fields["shard"]["number"] == 3
    written = [shard.read_bytes() for shard in shards]
    shards[0].unlink()
    shards[4].unlink()

    copy = source.with_name("copy")
    assert darn.join(reversed(shards), copy).fields["shards"]["missing"] == [1, 5]
    assert copy.read_bytes() == data
    with pytest.raises(darn.LostError, match="missing shards: 1, 5, 6"):
        darn.join(shards[:4], source.with_name("lost"))
    assert not source.with_name("lost").exists()
    assert not darn.repair_shards(shards).is_clean
    assert [shard.read_bytes() for shard in shards] == written


def test_shards_pass_between_file_objects(data: bytes) -> None:
    shards = [io.BytesIO() for _ in range(3)]
    assert darn.encode_shards(io.BytesIO(data), 2, 1, shards) == []
    output = io.BytesIO()
    darn.join([io.BytesIO(shard.getvalue()) for shard in shards[1:]], output)
    assert output.getvalue() == data
    with pytest.raises(darn.Error, match="shard 1 of 3"):
        darn.decode(shards[0].getvalue())


def test_no_file_is_lost_to_a_wrong_call(source: Path, data: bytes) -> None:
    other = source.with_name("other")
    with pytest.raises(ValueError, match="also an input"):
        darn.encode_shards(source, 1, 1, [other, source], force=True)
    with pytest.raises(ValueError, match="two outputs"):
        darn.encode_shards(source, 1, 1, [other, f"{source.parent}/./other"])
    with pytest.raises(ValueError, match="need 2 outputs"):
        darn.encode_shards(source, 1, 1, [other])
    with pytest.raises(ValueError, match="no part 3 of 2"):
        darn.encode_part(source, 3, 2)
    with pytest.raises(TypeError):
        darn.join(str(source), other)
    assert os.listdir(source.parent) == ["source"]
    assert source.read_bytes() == data
    other.write_bytes(b"precious")
    with pytest.raises(FileExistsError):
        darn.encode_part(source, 1, 2, other)
    assert other.read_bytes() == b"precious"


def test_parts_join_and_a_missing_one_names_its_bytes(source: Path, data: bytes) -> None:
    parts = [darn.encode_part(source, number, 10) for number in range(1, 11)]
    assert parts == sorted(parts)
    assert all(darn.verify(part).is_clean for part in parts)
    assert darn.decode(b"".join(part.read_bytes() for part in parts)) == data

    salvaged = source.with_name("salvaged")
    with pytest.raises(darn.LostError) as caught:
        darn.join(reversed(parts[:9]), salvaged, salvage=True)
    start = 9 * len(data) // 10
    assert caught.value.lost == [(start, len(data))]
    assert salvaged.read_bytes() == data[:start] + bytes(len(data) - start)


@pytest.mark.parametrize("mode", [None, "ab", "a+b"])
def test_an_appended_stream_says_where_it_starts(tmp_path: Path, mode: str | None) -> None:
    path = tmp_path / "log.darn"
    ends = []
    for line in (b"one\n", b"two\n", b"three\n"):
        with path.open(mode or "ab") as raw, darn.open(raw if mode else path, "ab") as file:
            file.write(line)
        ends.append(path.stat().st_size)
    stream = path.read_bytes()
    assert darn.decode(stream) == b"one\ntwo\nthree\n"
    with pytest.raises(darn.LostError) as caught:
        darn.decode(stream[: ends[0]] + stream[ends[1] :])
    assert caught.value.lost == [(4, 8)]
