"""Each command that needs no real time, as a whole program and as its Python call, on a usual and a tenfold input."""

import contextlib
import io
import itertools
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

import rig
from benchmarks import inputs
from benchmarks.tools import Table, Target, in_new_process, memory_mb, timed
from designs import LinearMonitor
from rig.cli import main

_numbers = itertools.count()


def new(ending: str = "") -> str:
    return f"out-{next(_numbers)}{ending}"


def command_s(line: str, quick: bool) -> float:
    """Return the seconds of a whole command. OUT in it stands for a new name."""
    words = line.replace("OUT", new()).split()
    start = time.perf_counter()
    if quick:
        with contextlib.redirect_stdout(io.StringIO()):
            status = main(words)
    else:
        status = subprocess.run([sys.executable, "-m", "rig", *words], capture_output=True).returncode
    assert status in (0, 1), line
    return time.perf_counter() - start


def works(run: rig.Run, trials: int) -> dict[str, tuple[str, Callable[[], object] | None]]:
    """Return each command's line and its Python call, for a run of that length and a batch of that many trials."""
    name = run.name
    log = f"{name}.csv"
    inputs.as_log(run, log)
    plan = inputs.plan(f"{name}.toml", trials)
    rig.Campaign(plan, kept := new(), keep_data=True).run_batch()
    search = {"designs": ["leak"], "search": {"between": [0.2, 15]}, "fault": [{"kind": "leak", "tank": 3}]}
    samples = len(run) // 10

    def record() -> None:
        with rig.Rig(speed="max", out=new(), detectors=["leak"]) as emulated:
            emulated.run(samples)

    def log_of() -> list[tuple[np.ndarray, np.ndarray]]:
        return [(run.levels, run.flows)]

    rig.Campaign(search, new()).plan.save(searching := new(".toml"))
    return {
        "record, a tenth as many samples": (f"record --samples {samples} --design leak --speed max --out OUT", record),
        "import": (f"import {log} --out OUT", lambda: rig.save_run(rig.import_log(log), new())),
        "identify": (f"identify {name} --out OUT.toml", lambda: rig.identify(name)),
        "design": (f"design {name} --out OUT.json", lambda: rig.design_detector(name)),
        "design, sequential": (
            f"design {name} --alarms-per-day 1 --out OUT.json",
            lambda: rig.design_detector(name, alarms_per_day=1),
        ),
        "design, DR2-B-alpha": (
            f"design {name} --scheme DR2-B-alpha --out OUT.json",
            lambda: rig.design_detector(name, "DR2-B-alpha"),
        ),
        "audit": (f"audit leak {name}", lambda: rig.audit("leak", name)),
        "replay": (f"replay {name} --design leak", lambda: rig.replay(name, ["leak"]).alarms),
        "export, CSV": (f"export {name} --out OUT.csv", lambda: rig.export_run(name, new(".csv"))),
        "export, Excel": (f"export {name} --out OUT.xlsx", lambda: rig.export_run(name, new(".xlsx"))),
        "export, MATLAB": (f"export {name} --out OUT.mat", lambda: rig.export_run(name, new(".mat"))),
        "report of a run": (f"report {name} --design leak --out OUT.html", None),
        "threshold": (f"threshold {log} --test {log}", None),
        "monitor": (f"monitor {log} --inputs u1,u2 --out OUT.json", lambda: LinearMonitor.fit(log_of())),
        "campaign, a batch": (
            f"campaign {plan} --batch --jobs 1 --out OUT",
            lambda: rig.Campaign(plan, new()).run_batch(jobs=1),
        ),
        "campaign, a search over the run": (
            f"campaign {searching} --on {name} --out OUT",
            lambda: rig.Campaign(search, new(), on=name).run_batch(),
        ),
        "rescore": (f"rescore {kept} --design GLRT --out OUT", lambda: rig.rescore(kept, ["GLRT"], new())),
        "report of a campaign, exported": (f"report {kept} --out OUT.html --export OUT", None),
    }


def audit_mb(window: int) -> float:
    rig.audit(rig.design_detector("usual", window=window), "long")
    return memory_mb(peak=True)


def _against(what: str, seconds: float, baseline: str, baseline_s: float, most: float) -> dict[str, str | Target]:
    ratio = seconds / baseline_s
    row = {"Work": what, "Time": f"{seconds:.2f} s", "Baseline": baseline, "Its time": f"{baseline_s:.2f} s"}
    return {**row, "Ratio": Target(f"{ratio:.1f} (at most {most:g})", ratio <= most)}


def measure(quick: bool) -> Iterator[Table]:
    usual = inputs.recorded("usual", 700 if quick else 8000)
    sizes = [works(usual, 3 if quick else 80)]
    if quick:  # only some, as each is tested elsewhere
        yield [{"Work": work, "Time": f"{command_s(sizes[0][work][0], quick):.1f} s"} for work in ("import", "replay")]
        return
    sizes.append(works(inputs.repeated(usual, "tenfold", 10), 800))
    rows: list[dict[str, str | Target]] = []
    for work in sizes[0]:
        small, large = (command_s(each[work][0], quick) for each in sizes)
        calls = " and ".join(f"{timed(call)[0]:.2f}" for each in sizes if (call := each[work][1]))
        row = {"Work": work, "Usual": f"{small:.1f} s", "Tenfold": f"{large:.1f} s"}
        rows.append(
            {**row, "Ratio": Target(f"{large / small:.1f}", large <= 12 * small), "Python call": calls and f"{calls} s"}
        )
    yield rows

    def seconds(line: str) -> float:
        return min(command_s(line, quick) for _ in range(2))

    rig.design_detector(inputs.recorded("earlier", 600)).save("fitted.json")
    fixed = (
        "model",
        "profile",
        "apparatus",
        "doctor --port emulator://",
        "zero fitted.json usual --out OUT.json",
        "demo --out OUT",
    )
    yield [
        {"Command": line.partition(" ")[0], "Time": f"{command_s(line, quick):.1f} s"}
        for line in (*fixed, "commission --out OUT")
    ]

    inputs.recorded("leaking", 8000, 5.0)
    inputs.repeated(usual, "long", 17)
    importing_s = timed(subprocess.run, [sys.executable, "-c", "from rig import Rig"], repeats=3)[0]
    batch = "campaign {} --batch --jobs 1 --out OUT".format
    one_case_s = seconds(batch(inputs.plan("one.toml", 800)))
    yield [
        _against("`--help`", seconds("--help"), "Importing `Rig`", importing_s, 0.4),
        _against("`--version`", seconds("--version"), "Importing `Rig`", importing_s, 0.4),
        _against(
            "Replay with a lasting leak",
            seconds("replay leaking --design leak"),
            "A healthy replay",
            seconds("replay usual --design leak"),
            2,
        ),
        _against(
            "800 trials as 80 cases", seconds(batch(inputs.plan("many.toml", 10, 80))), "As one case", one_case_s, 2.5
        ),
        _against(
            "10 trials of 40,000 samples",
            command_s(batch(inputs.plan("long.toml", 10, 1, 40_000)), quick),
            "800 trials of 400",
            one_case_s,
            4,
        ),
        _against(
            "Eight days to Excel",
            seconds("export long --out OUT.xlsx"),
            "To CSV",
            seconds("export long --out OUT.csv"),
            8,
        ),
    ]
    yield [{f"Audit of eight days, window {n}": f"{in_new_process(audit_mb, n):.0f} MB" for n in (120, 1200)}]
