"""Makes one design from another: its sequential test, or a copy that allows for drift."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from designs.drifting import drifting
from designs.files import validate
from designs.general.sequential import SequentialTest
from designs.leak_sensitivity import leaking_balance, leaking_samples, rest_point
from designs.recipe import HealthyData
from designs.residuals import VolumeResidual
from designs.residuals.volume import ScaledFlows
from designs.statistics import Leaking, smallest_leak
from models.base import Array, InputError

if TYPE_CHECKING:
    from designs.design import Design

_DRAWS = 2000


def revised_design(design: "Design", **changes: Any) -> "Design":
    """Return a checked copy. Unlike `model_copy`, it keeps nothing that was cached."""
    return validate(type(design), design.model_dump() | changes)


def with_smallest_leaks(design: "Design", leaks: Sequence[Leaking]) -> "Design":
    found = [smallest_leak(design.statistics, each, design.sums) for each in leaks]
    return revised_design(design, smallest_leak_cm3s=found)


def at_rest(design: "Design", point: Array, healthy: Array) -> "Design":
    """Return a water-balance design with what it finds at the steady (h1, h2, h3, u1, u2), given values of v."""
    generator = cast(ScaledFlows, design.generator)
    residual = design.residual.model_dump() | {"typical_scale_cm3s": generator.scales_at_rest(point).tolist()}
    leaks = leaking_balance(generator, point, healthy, cast(ScaledFlows, design.judged_generator))
    return with_smallest_leaks(revised_design(design, residual=residual), leaks)


def sequential_design(design: "Design", healthy: HealthyData, alarms_per_day: float, name: str) -> "Design":
    """Return the sequential test on a design's statistics. `healthy` are the data that it was made from."""
    if not design.runnable:
        raise InputError("alarms_per_day needs a residual that a file can hold; choose one of the built-in ones")
    test = SequentialTest(alarms_per_day=alarms_per_day, guaranteed=design.guaranteed_far is not None)
    made = revised_design(design, name=name, guaranteed_far=None, sequential=test)
    generator = made.generator
    if isinstance(generator, ScaledFlows):
        point = rest_point(generator, healthy.series, healthy.setpoint_cm)
        return at_rest(made, point, generator.samples(healthy.series))
    return with_smallest_leaks(made, leaking_samples(generator, np.array(made.mean), healthy.plant, healthy.series))


def allowing_for_drift(design: "Design", setpoint_cm: Sequence[float]) -> "Design":
    """Return a water-balance design that holds on any day, with the larger leaks that it finds at that set point."""
    residual = cast(VolumeResidual, design.residual)
    fitted = residual.first_fit
    model = drifting(fitted, residual.drift, min(each.gamma2 for each in design.statistics))
    changes = {"basis": "drift", "model": model, "fitted": fitted, "drifted": []}
    training: dict[str, Any] = design.training.model_dump() | {"zeroed_on": []}
    wide = revised_design(design, residual=residual.model_dump() | changes, training=training)
    try:
        h1, h2, _ = fitted.plant.true_levels(np.array([*setpoint_cm, 0.0])).tolist()
        levels, flows = fitted.plant.equilibrium(h1, h2)
    except InputError:  # its plant cannot rest there, so no leak can be stated
        return revised_design(wide, smallest_leak_cm3s=(None,) * 3)
    point = np.array([*setpoint_cm, levels[2], *flows])
    return at_rest(wide, point, np.random.default_rng(0).normal(size=(_DRAWS, 3)))
