"""Importing a CSV log and writing it as a run folder, at two sizes."""

from collections.abc import Iterator

import numpy as np

from benchmarks.healthy import healthy_series
from benchmarks.tools import Table, Target, in_new_process, memory_mb, timed, under_a_gigabyte
from rig import import_log, save_run


def import_file(name: str) -> tuple[float, float]:
    return timed(lambda: save_run(import_log(f"{name}.csv"), name))[0], memory_mb(peak=True)


def measure(quick: bool) -> Iterator[Table]:
    (series,), few = healthy_series(1, 1000), 1000 if quick else 100_000
    rows: list[dict[str, str | Target]] = []
    times_s = []
    for count in (few, 10 * few):
        data = np.tile(np.hstack([series.flows, series.levels]), (count // 1000, 1))
        table = np.column_stack([5.0 * np.arange(count), data])
        np.savetxt(f"{count}.csv", table, "%.2f", ",", header="t,u1,u2,h1,h2,h3", comments="")
        seconds, peak_mb = in_new_process(import_file, str(count))
        times_s.append(seconds)
        ratio = seconds / times_s[0]
        row = {"Rows": f"{count:,}", "Time": f"{seconds:.1f} s"}
        rows.append({**row, "Ratio": Target(f"{ratio:.1f}", ratio <= 12), "Peak memory": under_a_gigabyte(peak_mb)})
    yield rows
