"""Which further healthy data would make a fitted plant surer."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from models.base import Array, InputError
from models.estimation import Estimation
from models.evidence import healthy_seconds
from models.integration import advance
from models.plant import Plant
from models.series import Series
from models.volume import VolumeBalance

AMPLE_S = 900.0
MOST_SUGGESTIONS = 3
WORTH_A_VISIT = 2.0  # times the noise
_SETPOINTS = ((0.73, 0.24), (0.85, 0.5), (0.65, 0.55), (0.35, 0.13), (0.4, 0.32))  # as shares of the height


def more_data(data: Sequence[Series], estimation: Estimation) -> tuple[str, ...]:
    """The conditions in which the model is least sure, each chosen as if the ones before had been recorded."""
    conditions = dict(_conditions(estimation.plant))
    phi = np.array([_sensitivities(estimation, *point) for point in conditions.values()])
    noise = np.array(estimation.noise.at_rest_cm3s)
    belief = estimation.posterior
    now = np.sqrt(belief.variances(phi))
    advice = []
    for _ in range(MOST_SUGGESTIONS):
        relative = np.sqrt(belief.variances(phi)) / noise
        worst, tank = np.unravel_index(relative.argmax(), relative.shape)
        if relative.max() < WORTH_A_VISIT:
            break
        advice.append(
            f"{list(conditions)[worst]}, where tank {tank + 1}'s balance is unsure by {now[worst, tank]:.1f} cm³/s"
        )
        belief = belief.updated(np.zeros(3), phi[worst] / noise[:, None])
    if (seconds := healthy_seconds(data)) < AMPLE_S:
        advice.append(f"a longer run of any kind, as {seconds:.0f} s tell little of the noise and so widen a threshold")
    return tuple(advice)


def _conditions(plant: Plant) -> Iterator[tuple[str, tuple[Array, Array]]]:
    for shares in _SETPOINTS:
        h1, h2 = (round(share * plant.height_cm) for share in shares)
        with contextlib.suppress(InputError):
            yield f"two minutes at the set point {h1},{h2} cm", plant.equilibrium(h1, h2)
    for pump, levels in ((1, (0.6, 0.25, 0.4)), (2, (0.25, 0.6, 0.4))):
        for share, words in ((0.9, "nearly full"), (0.2, "at a fifth")):
            flows = share * plant.pump_max_cm3s * np.eye(2)[pump - 1]
            yield f"a minute with pump {pump} alone, {words}", (plant.height_cm * np.array(levels), flows)
    yield "a minute with both pumps off, from high levels", (plant.height_cm * np.array([0.8, 0.4, 0.6]), np.zeros(2))


def _sensitivities(estimation: Estimation, levels: Array, commands: Array) -> Array:
    plant = estimation.plant
    later, _ = advance(plant, levels, plant.delivered(commands), 1.0)
    readings = plant.sensed(np.array([levels, later])) + plant.sensor_offset_cm
    balance = VolumeBalance.over(plant, readings, np.array([commands, commands]), 1.0, 2, estimation.curves_cm)
    return np.asarray(balance.sensitivities()[0])
