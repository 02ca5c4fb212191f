"""Data made quickly: closed-loop runs without Modbus."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designs.design import Design
from designs.recipe import HealthyData, Recipe
from designs.schemes import train
from models.base import Array
from models.plant import NO_FAULTS, columns
from models.series import Series
from rig import Profile, load_profile
from rig.emulator.physics import Physics, emulated, fingerprint
from rig.loop.connection import emulated_apparatus
from rig.loop.controller import PIController
from rig.procedures.recording import tour_setpoints
from rig.profiles.profile import NoiseFamily

WARM_UP_S = 500
HOME = (45.0, 15.0)


def closed_loop(
    profile: Profile,
    seeds: Sequence[int],
    samples: int,
    setpoints: Sequence[tuple[float, float]] = (HOME,),
    valves: Array | None = None,
    onset: int = 0,
    noise: NoiseFamily | None = None,
    from_empty: bool = False,
    closing_s: float = 0.0,
) -> list[Series]:
    """A run for each seed. It rests at 45/15 cm or starts empty, then spends equal times at `setpoints`.

    `valves` (runs, 6) act from sample `onset`, and take `closing_s` to get there.
    """
    period_s = profile.controller.period_s
    home = np.tile(HOME, (len(seeds), 1))
    physics = Physics(emulated(profile, noise), list(seeds), 0 * home if from_empty else home)
    controller = PIController(profile)
    controller.start(physics.readings, home, np.zeros(2) if from_empty else profile.steady_flows(*HOME), period_s)
    rows = []
    for sample in range(0 if from_empty else -round(WARM_UP_S / period_s), samples):
        setpoint = home if sample < 0 else np.broadcast_to(setpoints[sample * len(setpoints) // samples], home.shape)
        flows = controller.step(physics.readings, setpoint)
        rows.append(np.hstack([physics.readings, flows]))
        moved = min((sample - onset + 1) * period_s / max(closing_s, period_s), 1.0)
        physics.advance(flows, NO_FAULTS if valves is None or sample < onset else columns(moved * valves), period_s)
    runs = np.stack(rows[-samples:], axis=1)
    return [Series(run[:, :3], run[:, 3:], np.ones(samples, bool), period_s) for run in runs]


def healthy_series(
    count: int, samples: int, seed: int = 0, profile: Profile | str = "dts200", noise: NoiseFamily | None = None
) -> list[Series]:
    """At 45/15 cm. Run k has the seed `seed + k`."""
    return closed_loop(load_profile(profile), range(seed, seed + count), samples, noise=noise)


def toured(profile: Profile, seeds: Sequence[int], seconds: float) -> list[Series]:
    return closed_loop(profile, seeds, round(seconds / profile.controller.period_s), tour_setpoints(profile))


def trained(series: Series, recipe: Recipe, name: str | None = None, profile: Profile | str = "dts200") -> Design:
    profile = load_profile(profile)
    apparatus = emulated_apparatus(profile, fingerprint(emulated(profile)))
    return train(HealthyData([series], profile.plant, apparatus, (), HOME), replace(recipe, name=name))
