"""Time to read MPS and LP files into a model, beside HiGHS."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import highspy

import discopt
from benchmarks.publish import DATA, publish, table
from benchmarks.runtime.large_models import packing
from discopt.formats.text import Source, extension

_REPEATS_FOR = 0.2  # Seconds; a short read is repeated this long, and the fastest counts.


def fastest(read: Callable[[Path], object], path: Path) -> float:
    times: list[float] = []
    while sum(times) < _REPEATS_FOR or len(times) < 2:
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    return min(times)


def read_with_highs(path: Path) -> None:
    solver = highspy.Highs()
    solver.silent()
    if solver.readModel(str(path)) != highspy.HighsStatus.kOk:
        raise SystemExit(f"HiGHS cannot read {path}")


def files(folder: Path, largest: int) -> Iterator[Path]:
    """Plain copies of the public files, and then generated ones of growing size."""
    for original in sorted([*DATA.glob("mps/*"), *DATA.glob("lp/*")], key=lambda path: path.stat().st_size):
        path = folder / (original.name.split(".")[0] + extension(original))
        path.write_text(Source.open(original).text)
        yield path
    for suffix in ("mps", "lp"):
        for size in (largest // 100, largest // 10, largest):
            path = folder / f"packing-{size}.{suffix}"
            packing(size).model().write(path)
            yield path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table into docs/benchmarks.md")
    parser.add_argument(
        "--largest", type=int, default=200_000, help="variables in the largest generated file"
    )
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for path in files(Path(folder), options.largest):
            ours, theirs, size = (
                fastest(discopt.read, path),
                fastest(read_with_highs, path),
                path.stat().st_size,
            )
            times = (
                f"{ours * 1e3:.1f}",
                f"{theirs * 1e3:.1f}",
                f"{ours / theirs:.1f}",
                f"{size / ours / 1e6:.0f}",
            )
            rows.append((path.name, f"{size / 1e3:,.0f}", *times))
    header = ("File", "kB", "discopt, ms", "HiGHS, ms", "Ratio", "discopt, MB/s")
    publish("reading", table(header, rows), options.write)


if __name__ == "__main__":
    main()
