"""The exported model against PRBS runs of rough rigs, and the worked example's controllers."""

from collections.abc import Iterator
from pathlib import Path

import control
import numpy as np

from benchmarks.tools import Table
from rig import Campaign, Profile, Rig, identify, linear_model, load_profile, load_run, run_schedule, tour
from rig.campaigns.plan import load_plan
from rig.own_code import own_controller
from rig.profiles.storage import revised

EXAMPLES = Path(__file__).parents[1] / "examples"
PERIOD_S = 2.0
SETTLING_SAMPLES = 200


def _miss_cm(believed: Profile, rig_profile: Profile, name: str, quick: bool) -> tuple[float, float]:
    """The RMS error of the open-loop prediction, and the RMS swing that was to be predicted."""
    model = linear_model(believed, period_s=PERIOD_S)
    add = [{"signal": "prbs", "to": pump, "amplitude": 4, "period_s": 30} for pump in (1, 2)]
    settling = 10 if quick else SETTLING_SAMPLES
    prbs = {"seconds": 40 if quick else 500, "flows": model.flows.tolist(), "add": add}
    stages = [{"seconds": settling * PERIOD_S}, prbs]
    with Rig("emulator://?seed=4", rig_profile, speed="max", out=name, period_s=PERIOD_S, quiet=True) as rig:
        run_schedule(rig, {"stage": stages}, preview=False)
    run = load_run(name)
    measured = run.levels[settling:] - model.readings
    predicted = control.forced_response(model.to_control(), U=(run.flows[settling:] - model.flows).T).y.T
    return float(np.sqrt(np.mean((measured - predicted) ** 2))), float(measured.std())


def measure(quick: bool) -> Iterator[Table]:
    misses: dict[str, list[tuple[float, float]]] = {"nominal": [], "fitted": [], "fitted, on a run without noise": []}
    for unit in range(1 if quick else 6):
        rough = revised(load_profile("rough"), emulator={"unit": unit})
        with Rig("emulator://?seed=3", rough, speed="max", out=f"tour{unit}", period_s=PERIOD_S, quiet=True) as rig:
            tour(rig, 200 if quick else 800)
        fitted, _ = identify([f"tour{unit}"])
        still = revised(fitted, emulator={"level_noise_cm": 0.0, "splash_cm": 0.0, "pump_noise_cm3s": 0.0})
        for (name, found), profiles in zip(
            misses.items(), [(rough, rough), (fitted, fitted), (fitted, still)], strict=True
        ):
            found.append(_miss_cm(*profiles, f"{name} {unit}", quick))
    yield [
        {
            "Model": name,
            "Median error": f"{np.median([miss for miss, _ in found]):.2f} cm",
            "Worst": f"{max(miss for miss, _ in found):.2f} cm",
            "Median swing": f"{np.median([swing for _, swing in found]):.2f} cm",
        }
        for name, found in misses.items()
    ]

    plan = load_plan(EXAMPLES / "controllers.toml").model_copy(update={"repeats": 1 if quick else 20})
    names = ["FaultTolerant"] if quick else ["MPC", "FaultTolerant"]
    own = [own_controller(f"{EXAMPLES / 'controllers.py'}:{name}", load_profile()) for name in names]
    summary = Campaign(plan, "compared", controller=[None, *own]).run_batch()
    yield [
        {
            "Fault": result.fault,
            "Controller": result.controller,
            "Integrated error": f"{result.error_cm_s:.0f} cm·s",
            "Rise time": f"{step.rise_s} s",
            "Settling time": f"{step.settling_s} s",
        }
        for result, step in zip(summary.control, summary.steps, strict=True)
    ]
