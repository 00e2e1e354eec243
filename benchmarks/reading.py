"""Time and memory to read a data file, beside polars reading the same column as text and doing nothing with it.

Usage: python -m benchmarks.reading [--rows N] [KIND ...]. Each reading has a process of its own. Memory is the growth
of its peak beyond what importing ldtools takes, so it includes polars itself.
"""

import argparse
import gzip
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.support import report

_MEASURE = """
import json, resource, sys, time
import ldtools

def peak():  # getrusage would start from the parent's peak
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))

path, keys, memory, started = sys.argv[1], json.loads(sys.argv[2]), peak(), time.process_time()
{}
print(time.process_time() - started, peak() - memory)
"""
_OURS = "ldtools.Empirical(file=path, column='x', **keys)"
_POLARS = "import polars; polars.read_csv(path, columns=['x'], infer_schema=False)"
_START = 1_797_735_845 * 10**9


class Kind(NamedTuple):
    columns: Callable[[pl.Series], dict[str, pl.Series]]  # from values with a mean of 1
    keys: dict[str, Any] = {}
    is_packed: bool = False


def _numbers(values: pl.Series) -> dict[str, pl.Series]:
    return {"x": values.round(9)}


def _nanoseconds(values: pl.Series) -> pl.Series:
    return _START + (values * 1e9).cast(pl.Int64).cum_sum()


def _stamps(form: str) -> Kind:
    return Kind(lambda v: {"x": _nanoseconds(v).cast(pl.Datetime("ns")).dt.strftime(form)}, {"timestamps": True})


def _text(values: pl.Series) -> pl.Series:
    return (values * 100).round(2).cast(pl.String)


KINDS = {
    "numbers": Kind(_numbers),
    "numbers, gzip": Kind(_numbers, is_packed=True),
    "log": Kind(lambda v: {"id": _nanoseconds(v), "path": "/find?q=a," + _text(v), "x": v.round(3)}),
    "nanoseconds": Kind(lambda v: {"x": _nanoseconds(v)}, {"timestamps": True}),
    "ISO stamps": _stamps("%Y-%m-%dT%H:%M:%S%.6fZ"),
    "day-first stamps": _stamps("%d/%m/%Y %H:%M:%S"),
    "currency": Kind(lambda v: {"x": "$" + _text(v * 100)}),
    "durations": Kind(lambda v: {"x": _text(v) + " ms"}),
}


def _write(kind: Kind, rows: int, path: Path) -> int:
    """The size of the text."""
    pl.DataFrame(kind.columns(pl.Series(np.random.default_rng(1).exponential(1, rows)))).write_csv(path)
    size = path.stat().st_size
    if kind.is_packed:
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
    return size


def _measure(code: str, path: Path, kind: Kind) -> list[float]:
    command = [sys.executable, "-c", _MEASURE.format(code), str(path), json.dumps(kind.keys)]
    return list(map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), metavar="KIND")
    parser.add_argument("--rows", type=int, default=10**7)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.kinds:
            size = _write(KINDS[name], options.rows, path := Path(folder) / "data.csv")
            (took, memory), (floor, _) = (_measure(code, path, KINDS[name]) for code in (_OURS, _POLARS))
            report(f"{name}, {options.rows:,} rows in {size / 1e6:.0f} MB: processor time", took, "≤ 10", " s")
            report("    over that of polars alone", took / floor)
            report("    peak memory over the text's size", memory / size, "≤ 5")


if __name__ == "__main__":
    main()
