"""Measures the figures in docs/figures.md, and prints them as Markdown. Exits 1 if a target is missed.

python scripts/benchmark.py [NAME…] [--quick]
"""

import argparse
import importlib
import os
import platform
import sys

from benchmarks.tools import in_new_process, print_table, scratch_folder

NAMES = (
    "rough",
    "sequential",
    "diagnosis",
    "valves",
    "software_leaks",
    "worn",
    "smallest",
    "residuals",
    "audits",
    "coverage",
    "search",
    "hit_miss",
    "recorded",
    "control",
    "safety",
    "guardian",
    "soak",
    "synthesis",
    "batch",
    "loop",
    "stalls",
    "clock",
    "redraw",
    "importing",
    "commands",
    "app",
)


def report(name: str, quick: bool) -> bool:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {str(module.__doc__).splitlines()[0]}", flush=True)
    with scratch_folder():
        return all([print_table(table) for table in module.measure(quick)])  # noqa: C419 (print them all)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, which only show that the benchmarks run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"'{min(unknown)}' is unknown; choose from {', '.join(NAMES)}")
    # One thread each, so that "one core" means one core.
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "QT_QPA_PLATFORM": "offscreen"}
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    met = [in_new_process(report, name, arguments.quick) for name in arguments.names or NAMES]
    sys.exit(0 if all(met) or arguments.quick else 1)


if __name__ == "__main__":
    main()
