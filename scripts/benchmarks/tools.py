"""Timing, memory and tables."""

import contextlib
import math
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from joblib.externals.loky import get_reusable_executor

Result = TypeVar("Result")


class Target(NamedTuple):
    """A figure that has a goal."""

    text: str
    met: bool

    def __str__(self) -> str:
        return self.text + ("" if self.met else " **MISSED**")


Table: TypeAlias = Sequence[Mapping[str, str | Target]]


def print_table(rows: Table) -> bool:
    """Says whether every target was met."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    print("\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)
    return all(cell.met for row in rows for cell in row.values() if isinstance(cell, Target))


def percent(rate: float | None) -> str:
    return "none" if rate is None else f"{100 * rate:.1f} %"


def timed(work: Callable[..., Result], *arguments: Any, repeats: int = 1, **options: Any) -> tuple[float, Result]:
    """The median seconds that a call takes, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def memory_mb(peak: bool = False) -> float:
    """This process's resident memory. NaN except on Linux."""
    status, key = Path("/proc/self/status"), "VmHWM:" if peak else "VmRSS:"
    return int(status.read_text().partition(key)[2].split()[0]) / 1024 if status.exists() else math.nan


def under_a_gigabyte(megabytes: float) -> Target:
    return Target(f"{megabytes:.0f} MB", not megabytes >= 1000)


def _then_end_workers(work: Callable[..., Result], *arguments: Any) -> Result:
    try:
        return work(*arguments)
    finally:
        get_reusable_executor().shutdown()  # or this process would wait five minutes for joblib's idle workers


def in_new_process(work: Callable[..., Result], *arguments: Any) -> Result:
    """So that one measurement's memory and caches do not reach the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_then_end_workers, work, *arguments).result()


@contextlib.contextmanager
def scratch_folder() -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="tankrig-") as folder, contextlib.chdir(folder):
        os.environ["TANKRIG_STATE_DIR"] = folder
        yield
