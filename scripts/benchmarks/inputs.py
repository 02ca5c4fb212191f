"""Runs, logs and plans of any size for the benchmarks of speed, from a seed that nothing was tuned on."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from rig import Leak, Rig, Run, load_run, save_run

SEED = 20_270_101
DETECTORS = ["leak", "DR1-B-alpha", "DR2-B-alpha"]


def recorded(name: str, samples: int, leak_cm3s: float = 0.0) -> Run:
    with Rig(f"emulator://?seed={SEED}", speed="max", out=name) as rig:
        if leak_cm3s:
            rig.inject(Leak(tank=3, flow_cm3s=leak_cm3s), after=min(200, samples // 4))
        rig.run(samples)
    return load_run(name)


def repeated(run: Run, name: str, times: int) -> Run:
    """Save a steady run laid end to end so many times, which is far quicker than recording it."""
    arrays = {each.name: getattr(run, each.name) for each in fields(run)}
    longer: dict[str, Any] = {
        key: np.concatenate([value] * times) for key, value in arrays.items() if isinstance(value, np.ndarray)
    }
    longer["t"] = run.period_s * np.arange(times * len(run))
    save_run(replace(run, **longer, events=()), name)
    return load_run(name)


def as_log(run: Run, name: str) -> None:
    table = np.column_stack([run.t, run.flows, run.levels])
    np.savetxt(name, table, "%.2f", ",", header="t,u1,u2,h1,h2,h3", comments="")


def plan(name: str, repeats: int, cases: int = 1, samples: int = 400) -> str:
    flows = np.linspace(1, 9, cases).round(3).tolist() if cases > 1 else 5.0
    lengths = f"healthy_samples = {samples // 2}\nfaulty_samples = {samples // 2}"
    fault = f'[[fault]]\nkind = "leak"\ntank = 3\nflow_cm3s = {flows}'
    Path(name).write_text(f"designs = {DETECTORS}\nseed = {SEED}\nrepeats = {repeats}\n{lengths}\n{fault}\n")
    return name
