"""Healthy data made quickly: closed-loop runs at 45/15 cm, without Modbus."""

import numpy as np

from designs.design import Design
from designs.training import Recipe, train
from models.plant import NO_FAULTS
from models.series import Series
from rig import Profile, load_profile
from rig.emulator.physics import Physics, emulated, fingerprint
from rig.loop.connection import emulated_apparatus
from rig.loop.control import PIController
from rig.profiles.profile import NoiseFamily

WARM_UP_SAMPLES = 100


def healthy_series(
    count: int, samples: int, seed: int = 0, profile: Profile | str = "dts200", noise: NoiseFamily | None = None
) -> list[Series]:
    """Run k has the seed `seed + k`."""
    profile, setpoint = load_profile(profile), np.tile([45.0, 15.0], (count, 1))
    physics = Physics(emulated(profile, noise), list(range(seed, seed + count)), setpoint)
    controller, rows = PIController(profile), []
    controller.start(physics.readings, setpoint, profile.steady_flows(45, 15), 5.0)
    for _ in range(WARM_UP_SAMPLES + samples):
        flows = controller.step(physics.readings, setpoint)
        rows.append(np.hstack([physics.readings, flows]))
        physics.advance(flows, NO_FAULTS, 5.0)
    runs = np.stack(rows[WARM_UP_SAMPLES:], axis=1)
    return [Series(run[:, :3], run[:, 3:], np.ones(samples, bool), 5.0) for run in runs]


def trained(series: Series, recipe: Recipe, name: str | None = None) -> Design:
    profile = load_profile("dts200")
    return train([series], profile.plant, recipe, emulated_apparatus(profile, fingerprint(emulated(profile))), [], name)
