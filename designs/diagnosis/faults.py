"""The faults that can be named, and what each adds to the three tanks' water balance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.base import Array
from models.plant import Plant, columns, join, net_inflow, pipe_flows

FAULTS = (
    *("leak1", "leak2", "leak3", "clog13", "clog32", "clog20"),
    *("pump1", "pump2", "sensor1", "sensor2", "sensor3"),
)
"""The names that a diagnosis can give. A clog is named by the ends of its pipe, where 0 is the reservoir."""
LEAKS = slice(0, 3)
SHARES = slice(3, 8)
SENSORS = slice(8, 11)
_TYPICAL_LOSS = 0.3  # a pump's curve is taken as straight over this share of its command


@dataclass(frozen=True)
class Candidate:
    """A fault that fits, with a 95 % `interval` on its `size`.

    The size is a leak's cm³/s at onset, a clog's or a pump's lost share, or the cm that a sensor reads too high.
    For a fault that grows steadily it is the size reached so far. One with `partners` does not fit alone, but does
    together with any one of those faults.
    """

    fault: str
    size: float | None = None
    interval: tuple[float, float] | None = None
    partners: tuple[str, ...] = ()


class Trace(NamedTuple):
    """A fault's course in time. It begins just after row `onset`, as a step or as a ramp."""

    fault: str
    onset: int
    ramp: bool = False

    def shifted(self, rows: int) -> "Trace":
        return self._replace(onset=self.onset + rows)


def patterns(plant: Plant, readings: Array, commands: Array, biases_cm: Array) -> Array:
    """Return the cm³/s that each tank seems to lose for one unit of each lasting fault, as (faults, intervals, 3).

    A leak's unit here is 1 cm³/s at a level of 1 cm. The flows are not linear in a sensor's bias, so its pattern is
    that of `biases_cm` (3,), scaled.
    """
    levels = plant.true_levels(readings)
    conductances = plant.conductances()
    law = plant.flow_law
    q13, q32, q20 = pipe_flows(columns(levels), conductances, law)
    by_row = np.zeros((len(FAULTS), len(levels), 3))
    by_row[[0, 1, 2], :, [0, 1, 2]] = np.sqrt(np.maximum(levels.T, 0.0))
    by_row[FAULTS.index("clog13")] = np.outer(q13, [-1, 0, 1])
    by_row[FAULTS.index("clog32")] = np.outer(q32, [0, 1, -1])
    by_row[FAULTS.index("clog20"), :, 1] = -q20
    as_read_and_true = levels - np.vstack([np.zeros(3), np.diag(biases_cm)])[:, None, :]
    piped = join(net_inflow(columns(as_read_and_true), (0.0, 0.0), conductances, law=law))
    by_row[SENSORS] = (piped[0] - piped[1:]) / biases_cm[:, None, None]
    by_interval = (by_row[:, 1:] + by_row[:, :-1]) / 2
    lost = (plant.delivered(commands) - plant.delivered((1 - _TYPICAL_LOSS) * commands))[:-1] / _TYPICAL_LOSS
    by_interval[FAULTS.index("pump1"), :, 0], by_interval[FAULTS.index("pump2"), :, 1] = columns(lost)
    return np.asarray(by_interval)
