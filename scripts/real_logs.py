"""The main job on the public logs of a real DTS200: python scripts/real_logs.py FOLDER [--out DIR]

FOLDER is a copy of github.com/jinyuan16/3Tank_control, or its plotData folder. The logs have no licence, so they are
not part of this project. It exits 1 if a healthy run's FAR is over the tolerance, or the leak is not put in tank 1.
"""

import argparse
import contextlib
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from designs import Design
from models import InputError
from rig import Campaign, Profile, Run, design_detector, identify, import_log, replay, save_run
from rig.procedures.designing import design_warnings
from rig.reports.tables import amount, percent

# What must be known to read the files: each one's variable, and the channel of its first pump command.
FILES = {
    "ioResult": ("IOResult", 6),
    "mpcResult": ("mpcResult", 7),
    "learningIOResult": ("learningIOResult", 6),
    "learningmpcResult": ("learningmpcResult", 7),
    "untitled": ("learningmpcResult", 7),
}
TIME_SCALE = 0.26  # real seconds to a logged one
PERIOD_S = 0.25
WINDOW_S = 6.0
LEAK_LOGGED_S = (95, 145)  # in `untitled`, model-labelled from its water balance
LAID_CM3S = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0, 50.0, 60.0)
LAID_S = 30.0
LAID_REPEATS = 40


def imported(folder: Path, name: str) -> Run:
    variable, pump = FILES[name]
    channels = {"h1": 1, "h2": 2, "h3": 3, "u1": pump, "u2": pump + 1}
    mapping = {signal: f"{variable}{channel}" for signal, channel in channels.items()}
    return import_log(folder / f"{name}.mat", mapping=mapping, period_s=PERIOD_S, time_scale=TIME_SCALE)


def lay_leaks(design: Design, fitted: Profile, healthy: list[Run], out: Path) -> None:
    """FDR and POD against a leak's size, on runs that played no part in the design or the fit."""
    plan = {"healthy_samples": design.window, "faulty_s": LAID_S, "repeats": LAID_REPEATS}

    def campaign(leaks: Sequence[Mapping[str, object]]) -> Campaign:
        return Campaign(plan | {"fault": leaks}, out, profile=fitted, detectors=[design], on=healthy)

    leaks = []
    for tank in (1, 2, 3):
        for flow in LAID_CM3S:
            leak = {"kind": "leak", "tank": tank, "flow_cm3s": flow}
            with contextlib.suppress(InputError):  # more than the pump could make up for
                campaign([leak])
                leaks.append(leak)
    summary = campaign(leaks or [leak]).run_batch(jobs=1)
    print(f"Leaks of {LAID_S:g} s, laid over those two runs:")
    for each in summary.results:
        rates = f"FDR {percent(each.fdr, each.fdr_interval)}, POD {percent(each.pod, each.pod_interval)}"
        print(f"  {each.fault}, {amount(each.size, each.unit)}: {rates}, right tank {percent(each.right_tank)}")
    for found in summary.searches:
        sizes = f"a90 {amount(found.a90, found.unit)}, a90/95 {amount(found.a90_95, found.unit)}"
        print(f"  {found.fault}: {sizes if found.a90 else f'no a90 ({found.finding})'}")


def smallest_added(design: Design, runs: list[Run]) -> list[float]:
    """For each tank, the flow that alarms in 90 % of windows when it is added to their balance, moves and all."""
    needed = []
    for run in runs:
        values, doubts, scales_cm3s = design.generator.features(run.levels, run.flows)
        limits = np.array([1 / each.P[0][0] for each in design.statistics]) + (0 if doubts is None else doubts)
        needed.append((limits - values) * scales_cm3s)
    return list(np.quantile(np.concatenate(needed), 0.9, axis=0).round(1).tolist())


def judge_sequential(training: list[Run], runs: Mapping[str, Run]) -> bool:
    """Return whether it raises no false alarm. The leak is only two windows long, which is too short for it."""
    design = design_detector(training, window=round(WINDOW_S / PERIOD_S), alarms_per_day=1)
    J = {name: replay(run, [design]).verdicts[design.name].J for name, run in runs.items()}
    highest = max(np.nanmax(J[name]) for name in ("learningIOResult", "learningmpcResult"))
    delays_s = runs["untitled"].t[J["untitled"] > 1] - TIME_SCALE * LEAK_LOGGED_S[0]
    found = f"first alarms {delays_s[0]:.1f} s after that begins" if len(delays_s) else "never alarms"
    lasts_s = TIME_SCALE * np.ptp(LEAK_LOGGED_S)
    print(f"The sequential test reaches J = {highest:.2f} on those runs. The leak lasts {lasts_s:.0f} s; it {found}.")
    return bool(highest <= 1)


def judge(folder: Path, out: Path) -> bool:
    runs = {name: imported(folder, name) for name in FILES}
    for name, run in runs.items():
        save_run(run, out / name)
    training = [runs["ioResult"], runs["mpcResult"]]
    design = design_detector(training, window=round(WINDOW_S / PERIOD_S))
    design.save(out / "leak.json")
    seconds = sum(len(run) for run in training) * PERIOD_S
    print(f"Real logs. Designed from {seconds:.0f} s, with a window of {design.window * PERIOD_S:g} s.")
    print(f"Smallest leaks in tanks 1, 2 and 3: {design.smallest_leak_cm3s} cm³/s")
    added = smallest_added(design, [runs["learningIOResult"], runs["learningmpcResult"]])
    print(f"Those are stated for rest. Over the other two healthy runs it takes {added} cm³/s.")
    for warning in design_warnings(design, training):
        print(f"warning: {warning}")

    held = True
    for name in ("learningIOResult", "learningmpcResult"):
        result = replay(runs[name], [design])
        far, highest = result.scores[0].far, np.nanmax(result.verdicts["leak"].J)
        print(f"{name}: FAR {percent(far)} of {result.scores[0].healthy_samples} samples; J reaches {highest:.2f}")
        held &= far is not None and far <= design.far_limit
    held &= judge_sequential(training, runs)
    try:
        lay_leaks(design, identify(training)[0], [runs["learningIOResult"], runs["learningmpcResult"]], out / "laid")
    except InputError as error:
        print(f"No leaks were laid over them: {error}")

    J, tank, flow = replay(runs["untitled"], [design]).verdicts["leak"]
    t, (start_s, end_s) = runs["untitled"].t, TIME_SCALE * np.array(LEAK_LOGGED_S)
    alarms = (J > 1) & (t >= start_s) & (t < end_s)
    filled = (t >= start_s + design.window * PERIOD_S) & (t < end_s)
    print(f"untitled: {np.sum(J[t < start_s] > 1)} alarms before the leak.")
    if not alarms.any():
        print("The leak was missed.")
        return False
    print(
        f"The leak alarms after {t[alarms][0] - start_s:.1f} s, and in {percent(np.mean(J[filled] > 1))} of samples "
        f"once the window has filled. {percent(np.mean(tank[alarms] == 1))} of the alarms name tank 1, "
        f"with a median of {np.median(flow[alarms]):.0f} cm³/s."
    )
    return held and bool(np.all(tank[alarms] == 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="a new folder, to keep the runs and the design")
    arguments = parser.parse_args()
    folder = arguments.folder / "plotData" if (arguments.folder / "plotData").is_dir() else arguments.folder
    with tempfile.TemporaryDirectory() as scratch:
        try:
            sys.exit(0 if judge(folder, arguments.out or Path(scratch)) else 1)
        except InputError as error:
            parser.error(str(error))


if __name__ == "__main__":
    main()
