"""`tightwire.open`."""

import io
import os
import pickle
import tarfile

import pytest

import tightwire
from support import TRADE, flipped, noise, trades

DATA = b"\n".join(trades(5000))


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "file.tw").write_bytes(tightwire.compress(DATA, "quick"))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_text_is_written_appended_to_and_read(path, encoding):
    for mode, line in [("wt", "größer\n"), ("at", "大\n")]:
        with tightwire.open(path, mode, encoding=encoding) as file:
            file.write(line)
    assert tightwire.decompress(path.read_bytes()) == "größer\n大\n".encode(encoding)
    with tightwire.open(str(path), "rt", encoding=encoding) as file:
        assert list(file) == ["größer\n", "大\n"]


def test_reading_in_pieces_and_seeking(path):
    with tightwire.open(path) as file:
        assert (file.readline(), file.read(10)) == (DATA[: DATA.index(b"\n") + 1], b'{"type":"t')
        for position in (200_000, 5, len(DATA) - 3):
            assert file.seek(position) == file.tell() == position
            assert file.read(70_000) == DATA[position : position + 70_000]
        file.seek(-9, os.SEEK_END)
        assert file.read() == DATA[-9:]


def test_a_file_object_is_used_from_where_it_stands_and_left_open():
    file = io.BytesIO(b"head")
    file.seek(4)
    with tightwire.open(file, "wb") as writer:
        assert writer.write(DATA) == writer.tell() == len(DATA)
    file.seek(4)
    with tightwire.open(file) as reader:
        assert reader.read() == DATA
        reader.seek(0)
        assert reader.read() == DATA
    assert not file.closed


def test_other_libraries_take_it_for_a_file(path):
    with tightwire.open(path, "wb") as file, tarfile.open(fileobj=file, mode="w") as archive:
        archive.add(__file__, "test")
    with tightwire.open(path) as file, tarfile.open(fileobj=file) as archive:
        assert archive.extractfile("test").readline() == b'"""`tightwire.open`."""\n'


def test_what_is_flushed_to_a_pipe_can_be_read_at_once():
    ends = os.pipe()
    with (
        open(ends[0], "rb") as outlet,
        open(ends[1], "wb") as inlet,
        tightwire.open(outlet, "rt", encoding="ascii") as reader,
        tightwire.open(inlet, "wt", encoding="ascii") as writer,
    ):
        for line in ("one\n", "two\n"):
            print(line, end="", file=writer, flush=True)
            assert reader.readline() == line


@pytest.mark.parametrize(
    "options",
    [
        {"mode": "w", "codec": "nothing"},
        {"mode": "w", "level": 4},
        {"mode": "w", "encoding": "utf-8"},
        {"mode": "wt", "encoding": "nothing"},
        {"mode": "wt", "newline": "?"},
        {"mode": "w+"},
        {"mode": "x"},
    ],
)
def test_a_wrong_argument_leaves_the_file_alone(path, options):
    with pytest.raises((ValueError, LookupError, FileExistsError)):
        tightwire.open(path, **options)
    assert tightwire.decompress(path.read_bytes()) == DATA


@pytest.mark.parametrize("damage", [lambda file: file[:-9], lambda file: flipped(file, -30)])
def test_good_lines_come_before_damage_and_it_never_becomes_an_end(path, damage):
    lines = []
    with tightwire.open(io.BytesIO(damage(path.read_bytes()))) as file:
        for _ in range(2):
            with pytest.raises(tightwire.CorruptError):
                lines.extend(file)
    assert len(lines) > 4000
    assert DATA.startswith(b"".join(lines))


def test_a_cut_is_not_the_end_of_a_run_of_pickles():
    with tightwire.open(io.BytesIO(tightwire.compress(pickle.dumps(1))[:-5])) as file:
        assert pickle.load(file) == 1
        with pytest.raises(tightwire.TruncatedError):
            pickle.load(file)


def test_by_default_any_length_streams_but_none_is_collected():
    bomb = tightwire.compress(bytes(32 << 20), "zstd") * 9
    with tightwire.open(io.BytesIO(bomb)) as file:
        assert sum(map(len, iter(lambda: file.read(1 << 20), b""))) == 288 << 20
    for mode, collect in [("rb", lambda file: file.read()), ("rb", next), ("rt", next)]:
        with tightwire.open(io.BytesIO(bomb), mode) as file:
            for _ in range(2):
                with pytest.raises(tightwire.LimitError, match="max_size"):
                    collect(file)


@pytest.mark.parametrize("mode", ["rb", "rt"])
def test_empty_lines_count_for_the_memory_that_they_take(mode, monkeypatch):
    monkeypatch.setattr("tightwire._files.MAX_COLLECTED", 100_000)
    with tightwire.open(io.BytesIO(tightwire.compress(b"\n" * 50_000)), mode) as file:
        assert len(file.readlines(9)) == 10
        with pytest.raises(tightwire.LimitError, match="max_size"):
            file.readlines()


def test_reading_does_not_go_on_past_what_a_failed_read_dropped():
    class Flaky(io.BytesIO):
        def read1(self, size):
            if self.tell() and failures:
                raise failures.pop()
            return super().read1(size)

    failures = [TimeoutError("not yet")]
    with tightwire.open(Flaky(tightwire.compress(noise(300_000), "quick"))) as file:
        for _ in range(2):
            with pytest.raises(OSError, match="not yet"):
                file.read()


def test_max_size_bounds_the_whole_file(path):
    with tightwire.open(path, max_size=len(DATA)) as file:
        assert file.read() == DATA
    with tightwire.open(path, max_size=len(DATA) - 1) as file, pytest.raises(tightwire.LimitError):
        list(file)


class Trickle(io.RawIOBase):
    """Takes a few bytes at a time, and fails once when it has `room`."""

    def __init__(self, room=None):
        self.taken, self.room = bytearray(), room

    def write(self, data):
        if self.room is not None and len(self.taken) >= self.room:
            self.room = None
            raise OSError("full")
        self.taken += data[:999]
        return min(999, len(data))


def test_short_writes_lose_nothing():
    with tightwire.open(file := Trickle(), "wb") as writer:
        writer.write(DATA)
    assert tightwire.decompress(file.taken) == DATA


def test_after_a_failed_write_the_file_does_not_pass_for_whole():
    writer = tightwire.open(file := Trickle(room=5000), "wb")
    with pytest.raises(OSError, match="full"):
        writer.write(noise(200_000))
    with pytest.raises(OSError, match="earlier write failed"):
        writer.close()
    assert writer.closed
    with pytest.raises(tightwire.TruncatedError):
        tightwire.decompress(file.taken)


@pytest.mark.parametrize("mode", ["wb", "wt"])
def test_ctrl_c_during_a_write_is_not_turned_into_an_error(mode):
    class Interrupted(io.BytesIO):
        def write(self, data):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), tightwire.open(Interrupted(), mode) as writer:
        writer.write(DATA if mode == "wb" else DATA.decode())


def test_a_closed_file_refuses(path):
    with tightwire.open(path) as reader, tightwire.open(io.BytesIO(), "w") as writer:
        pass
    for attempt in (reader.read, lambda: writer.write(TRADE), writer.flush):
        with pytest.raises(ValueError, match="closed file"):
            attempt()
