"""Measures the tests: breaks a seeded sample of source lines, one at a time, and runs the tests that cover each.

python scripts/break_lines.py FOLDER --seed 1 [--critical]

The first use of FOLDER copies the project there, and runs every test once to learn which lines it covers. mutmut does
not fit, as it leaves out decorated functions, and cosmic-ray runs one fixed test command for every break.
"""

import argparse
import functools
import importlib.util
import json
import math
import os
import queue
import random
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import coverage
from breaks import Break, breaks
from environment import PARALLEL_TESTS, ROOT

PACKAGES = ("models", "designs", "rig", "gui")
# The safety checks, the injected faults, the scoring and the bounds.
CRITICAL = (
    *("rig/safety", "rig/faults", "rig/runs/scoring.py", "rig/runs/intervals.py"),
    *("designs/general/bounds.py", "designs/general/guarantee.py", "designs/general/certificates.py"),
)
# These read signatures and constants, and so run none of the lines that they check.
DECLARATION_TESTS = (
    *("tests/test_rules.py", "tests/test_promises.py::test_names_arguments"),
    "tests/rig/cli/test_seen_commands.py::test_every_option",
)
TIMES_FILE = "times.xml"
LEAST_TIMEOUT_S = 40
AT_IMPORT = ""  # coverage's name for what runs outside any test


class Site(NamedTuple):
    file: str
    change: Break


def sample(project: Path, places: Sequence[str], count: int, seed: int) -> list[Site]:
    """Draw lines evenly from those that can be broken, and then one break for each."""
    files = sorted({file for place in places for file in (*project.glob(f"{place}/**/*.py"), project / place)})
    lines = defaultdict(list)
    for file in filter(Path.is_file, files):
        name = file.relative_to(project).as_posix()
        for change in breaks(file.read_text("utf-8")):
            lines[name, change.start[0]].append(Site(name, change))
    chance = random.Random(seed)
    return [chance.choice(ways) for ways in chance.sample(list(lines.values()), min(count, len(lines)))]


def run_python(project: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Run Python in a copy of the project. Processes that its tests start import from that copy too."""
    environment = os.environ | {"PYTHONPATH": str(project)}
    return subprocess.run([sys.executable, *arguments], cwd=project, env=environment, capture_output=True, text=True)


def measure_coverage(project: Path) -> None:
    shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "dist"))
    times = (f"--junitxml={TIMES_FILE}", "--override-ini=junit_family=xunit1")
    done = run_python(project, *PARALLEL_TESTS, "--cov", "--cov-context=test", "--cov-report=", *times)
    print(done.stdout.splitlines()[-1], file=sys.stderr)


class Tests:
    """The tests that passed on the unbroken project, with their durations and the lines that they cover."""

    def __init__(self, project: Path) -> None:
        self._coverage = coverage.CoverageData(project / ".coverage")
        self._coverage.read()
        self.seconds = {
            f"{case.get('file')}::{case.get('name')}": float(case.attrib["time"])
            for case in ElementTree.parse(project / TIMES_FILE).iter("testcase")
            if len(case) == 0
        }

    def covering(self, site: Site, budget_s: float) -> list[str]:
        """Return as many as fit the budget, with those first that see most of the file in the least time."""
        by_line = self._coverage.contexts_by_lineno(site.file)
        first = max((line for line in by_line if line <= site.change.start[0]), default=0)
        contexts = {each for line in range(first, site.change.end[0] + 1) for each in by_line.get(line, ())}
        names = set()
        if AT_IMPORT in contexts:  # a constant or a default, which any user of the file may depend on
            contexts = contexts.union(*by_line.values())
            names = {name for name in self.seconds if name.startswith(DECLARATION_TESTS)}
        worth = dict.fromkeys(names, math.inf)
        for seeing in by_line.values():
            for name in {each.rpartition("|")[0] for each in contexts.intersection(seeing)} & self.seconds.keys():
                worth[name] = worth.get(name, 0) + 1 / len(seeing)  # a line that few tests reach counts for more
        home = Path("tests", site.file).parent.as_posix()

        def cost(name: str) -> float:
            is_likely = name.startswith(home) or "/test_seen_" in name
            return (self.seconds[name] + 0.05) * (1 if is_likely else 8) / worth[name]

        chosen: list[str] = []
        for name in sorted(sorted(worth), key=cost):
            if budget_s > 0:
                chosen.append(name)
                budget_s -= self.seconds[name]
        return chosen


def first_failure(project: Path, site: Site, tests: list[str], timeout_s: float) -> str | None:
    """Break the line, run the tests until one fails, and mend the line again."""
    file = project / site.file
    source = file.read_text("utf-8")
    compiled = Path(importlib.util.cache_from_source(str(file)))
    (project / "chosen.txt").write_text("\n".join(tests), "utf-8")
    try:
        file.write_text(site.change.applied(source), "utf-8")
        compiled.unlink(missing_ok=True)  # it is judged by size and whole seconds, which a break may leave the same
        done = run_python(project, "-m", "pytest", "-xq", "--tb=no", f"--timeout={timeout_s}", "@chosen.txt")
    finally:
        file.write_text(source, "utf-8")
        compiled.unlink(missing_ok=True)
    if not done.returncode:
        return None
    said = [line for line in done.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    return said[0] if said else f"pytest ended with status {done.returncode}: {done.stderr[-200:]}"


def try_site(copies: "queue.Queue[Path]", tests: Tests, chosen: dict[Site, list[str]], site: Site) -> bool:
    failure = None
    if names := chosen[site]:
        project = copies.get()
        try:
            timeout_s = max(LEAST_TIMEOUT_S, 3 * max(tests.seconds[name] for name in names))
            failure = first_failure(project, site, names, timeout_s)
        finally:
            copies.put(project)
    where = f"{site.file}:{site.change.start[0]}"
    result = {"line": where, "old": site.change.old, "new": site.change.new, "tests": len(names), "caught": failure}
    print(json.dumps(result, ensure_ascii=False), flush=True)
    return failure is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the copies and the coverage are kept")
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--count", type=int, default=150, help="how many lines to break")
    parser.add_argument("--critical", action="store_true", help=f"draw only from {', '.join(CRITICAL)}")
    parser.add_argument("--only", nargs="+", metavar="PATH", help="draw only from these files or folders")
    parser.add_argument("--budget", type=float, default=60, metavar="S", help="test time for each line; inf for all")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    project = options.folder.absolute() / "main"
    if not project.exists():
        measure_coverage(project)
    tests = Tests(project)
    sites = sample(project, options.only or (CRITICAL if options.critical else PACKAGES), options.count, options.seed)
    chosen = {site: tests.covering(site, options.budget) for site in sites}
    copies: queue.Queue[Path] = queue.Queue()
    for job in range(options.jobs):
        copy = project.with_name(f"broken-{os.getpid()}-{job}")
        copies.put(shutil.copytree(project, copy, ignore=shutil.ignore_patterns(".*")))
    with ThreadPoolExecutor(options.jobs) as pool:
        caught = sum(pool.map(functools.partial(try_site, copies, tests, chosen), sites))
    while not copies.empty():
        shutil.rmtree(copies.get())
    print(f"The tests caught {caught} of {len(sites)} broken lines: {caught / len(sites):.0%}.", file=sys.stderr)


if __name__ == "__main__":
    main()
