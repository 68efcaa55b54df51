"""Time one call for each message, beside zstandard and beside Rust: `python calls.py CORPUS`."""

import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import fmean, geometric_mean, median
from tempfile import TemporaryDirectory

import zstandard

from tightwire import Model, Packer, Unpacker

TURNS = 25
CODECS = ("quick", "predict")
DICTIONARY_KIB = (16, 110, 512)
MIN_SPEED = 0.8
MAX_ADDED_MICROS = 0.3

Coder = Callable[[bytes], bytes]
Figures = dict[str, float]


def build_rival() -> str:
    """Build `rival.rs`, and return the program's path."""
    command = ["cargo", "build", "--release", "--example=rival", "--message-format=json"]
    report = subprocess.check_output(command, cwd=Path(__file__).parent).splitlines()
    return str(next(filter(None, (json.loads(line).get("executable") for line in report))))


def best_zstd(training: list[bytes], measured: list[bytes]) -> tuple[Coder, Coder]:
    """Return level 3 with whichever dictionary does best on the measured messages."""

    def with_dictionary(kib: int) -> tuple[Coder, Coder]:
        dictionary = zstandard.train_dictionary(kib << 10, list(training))
        compressor = zstandard.ZstdCompressor(3, dictionary, write_dict_id=False)
        return compressor.compress, zstandard.ZstdDecompressor(dictionary).decompress

    pairs = map(with_dictionary, DICTIONARY_KIB)
    return min(pairs, key=lambda pair: sum(map(len, map(pair[0], measured))))


def time_calls(code: Coder, inputs: list[bytes]) -> tuple[list[bytes], float]:
    """Code `inputs` once to warm up, and again for the microseconds of a call and its loop."""
    outputs = list(map(code, inputs))
    started = time.perf_counter()
    for each in inputs:
        code(each)
    return outputs, (time.perf_counter() - started) * 1e6 / len(inputs)


def measure(path: Path, rival: str, folder: Path) -> Figures:
    """Train on the first half of a set, and return the median of each figure on the second."""
    lines = [line for line in path.read_bytes().split(b"\n") if line]
    training, measured = lines[: len(lines) // 2], lines[len(lines) // 2 :]
    model = Model.train(training)
    model.save(folder / "model")
    (folder / "lines").write_bytes(b"\n".join(measured))
    coders = {codec: (Packer(codec, model=model).pack, Unpacker(model).unpack) for codec in CODECS}
    contestants: dict[str, tuple[Coder, Coder]] = {**coders, "zstd": best_zstd(training, measured)}

    turns: dict[str, list[float]] = defaultdict(list)
    command = [rival, str(folder / "lines"), str(folder / "model")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as rust:
        assert rust.stdin
        assert rust.stdout
        for name, (pack, unpack) in TURNS * list(contestants.items()):
            packed, packing = time_calls(pack, measured)
            unpacked, unpacking = time_calls(unpack, packed)
            if unpacked != measured:
                sys.exit(f"{name} changed a message of {path}")
            turns[f"{name} bytes"].append(fmean(map(len, packed)))
            turns[f"{name} pack"].append(packing)
            turns[f"{name} unpack"].append(unpacking)
            if name in CODECS:
                rust.stdin.write(f"{name}\n".encode())
                rust.stdin.flush()
                rust_packing, rust_unpacking = map(float, rust.stdout.readline().split())
                # Neighbouring turns share the machine's mood, so their difference is steady.
                turns[f"{name} pack adds"].append(packing - rust_packing)
                turns[f"{name} unpack adds"].append(unpacking - rust_unpacking)
    return {figure: median(values) for figure, values in turns.items()}


def verdict(is_met: bool) -> str:
    """Return the word for a target."""
    return "met" if is_met else "MISSED"


def report(sets: dict[str, Figures]) -> None:
    """Print each set's figures, then the means beside their targets."""
    columns = ["quick pack", "quick pack adds", "quick unpack", "quick unpack adds"]
    columns += ["zstd pack", "zstd unpack", "quick bytes", "zstd bytes"]
    print(f"| µs or bytes | {' | '.join(columns)} |\n| --- |{' --: |' * len(columns)}")
    for name, figures in sets.items():
        print(f"| {name} | {' | '.join(f'{figures[column]:.2f}' for column in columns)} |")

    def mean_ratio(top: str, bottom: str) -> float:
        return geometric_mean(figures[top] / figures[bottom] for figures in sets.values())

    for codec in CODECS:
        print(f"\n{codec}: {mean_ratio(f'{codec} bytes', 'zstd bytes'):.3f} of zstandard's bytes")
        for call in ("pack", "unpack"):
            ours = f"{codec} {call}"
            speed = mean_ratio(f"zstd {call}", ours)
            target = f" (at least {MIN_SPEED}: {verdict(speed >= MIN_SPEED)})"
            print(f"- {call}: {speed:.2f} of its speed{target if ours == 'quick pack' else ''}")
            added = [figures[f"{ours} adds"] for figures in sets.values()]
            print(
                f"  a call adds {fmean(added):.2f} µs to Rust's time (at most {MAX_ADDED_MICROS}:"
                f" {verdict(fmean(added) <= MAX_ADDED_MICROS)}), and {max(added):.2f} in the worst"
                f" set ({verdict(max(added) <= MAX_ADDED_MICROS)})"
            )


def main() -> None:
    """Measure every set of lines in the corpus."""
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    paths = sorted(path for path in Path(sys.argv[1]).glob("messages/*") if path.suffix != ".u32le")
    if not paths:
        sys.exit(f"{sys.argv[1]} has no sets of lines in messages/")
    rival = build_rival()
    if sys.platform == "linux":
        # Cores differ in speed by more than a call costs. The rival inherits this.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with TemporaryDirectory() as folder:
        report({path.name: measure(path, rival, Path(folder)) for path in paths})


if __name__ == "__main__":
    main()
