"""Whole batch campaigns of 400-sample trials with three detectors, against stepping each trial with solve_ivp."""

from collections.abc import Iterator

import numpy as np
import scipy

from benchmarks.tools import Table, Target, in_new_process, memory_mb, timed, under_a_gigabyte
from models.base import Array
from models.plant import net_inflow
from rig import Campaign, load_profile
from rig.loop.controller import PIController

GOAL = 200


def solve_ivp_trial() -> None:
    """Kind to the baseline: scipy's default tolerances, and no settling, interlocks, detectors or files."""
    profile, random, setpoint = load_profile("dts200"), np.random.default_rng(0), np.array([45.0, 15.0])
    plant, controller = profile.plant, PIController(profile)

    def slope(_: float, levels: Array, flows: list[float], conductances: list[float]) -> Array:
        return np.asarray(np.divide(net_inflow(levels.tolist(), flows, conductances), plant.tank_area_cm2))

    levels, flows = plant.equilibrium(*setpoint)
    controller.start(levels, setpoint, flows, 5.0)
    for sample in range(400):
        flows = controller.step(levels + 0.05 * random.standard_normal(3), setpoint)
        conductances = plant.conductances((0.0, 0.0, 0.2 * (sample >= 200), 0.0, 0.0, 0.0))
        levels = scipy.integrate.solve_ivp(slope, (0, 5), levels, args=(flows.tolist(), conductances)).y[:, -1]


def campaign(trials: int, jobs: int) -> tuple[float, float, int]:
    """From the plan to the last file, report included. Gives seconds, megabytes and the number of spoilt trials."""
    plan = {
        "designs": ["leak", "DR1-B-alpha", "DR2-B-alpha"],
        "repeats": trials // 4,
        "fault": [{"kind": "leak", "tank": 3, "opening": [0.02, 0.05, 0.1, 0.2]}],
    }
    seconds, summary = timed(Campaign(plan, f"{trials}-{jobs}").run_batch, jobs=jobs)
    assert summary.complete
    # Among this many readings, heavy-tailed noise now and then gives one that the screen holds back as wild.
    assert set(summary.spoilt) <= {"gap"}
    return seconds, memory_mb(peak=True), sum(summary.spoilt.values())


def measure(quick: bool) -> Iterator[Table]:
    many = 40 if quick else 100_000
    rows: list[dict[str, str | Target]] = []
    for trials, jobs in [(many, 1)] if quick else [(many // 10, 1), (many, 1), (many, 2)]:
        baseline_s = timed(solve_ivp_trial, repeats=1 if quick else 31)[0]
        seconds, peak_mb, spoilt = in_new_process(campaign, trials, jobs)
        ratio = baseline_s * trials / seconds
        rows.append(
            {
                "Trials": f"{trials:,}",
                "Spoilt": str(spoilt),
                "Cores": str(jobs),
                "Time": f"{seconds:.1f} s",
                "A trial": f"{1000 * seconds / trials:.2f} ms",
                "With solve_ivp": f"{1000 * baseline_s:.0f} ms",
                f"Ratio (at least {GOAL})": Target(f"{ratio:.0f}×", ratio >= GOAL),
                "Peak memory of the main process": under_a_gigabyte(peak_mb),
            }
        )
    yield rows
