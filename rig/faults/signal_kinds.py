"""The built-in faults that are written as a user's own would be."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from models.base import Array
from rig.faults.base import Sizing, Tank
from rig.faults.signal_fault import MOST_REMEMBERED_SAMPLES, Moment, SignalFault


class PumpStuck(SignalFault):
    """A pump ignores its commands, and keeps the last one or `flow_cm3s`. A stop or a trip still turns it off."""

    PLACE = "pump"
    PLACES = (1, 2)
    kind: Literal["pump-stuck"] = "pump-stuck"
    shape: Literal["step", "intermittent"] = "step"
    pump: int = Field(ge=1, le=2, strict=True)
    flow_cm3s: float | None = Field(default=None, ge=0, le=1000, strict=True)

    @property
    def _what(self) -> str:
        stuck_at = "" if self.flow_cm3s is None else f" at {self.flow_cm3s:g} cm³/s"
        return f"pump {self.pump} stuck{stuck_at}"

    @property
    def part(self) -> str:
        """The name that a right diagnosis gives it."""
        return f"pump{self.pump}"

    def commands(self, flows: Array, moment: Moment) -> Array:
        """Return the flows with this pump's held."""
        last = moment.flows_before[..., self.pump - 1]
        flows[..., self.pump - 1] = last if self.flow_cm3s is None else self.flow_cm3s
        return flows


class SensorNoise(SignalFault):
    """The sensor of `tank` gains white noise with the standard deviation `noise_cm`."""

    SIZE = "noise_cm"
    SIZING = Sizing("noise", "cm", 1, 0.5)
    PLACE = "tank"
    PLACES = (1, 2, 3)
    kind: Literal["sensor-noise"] = "sensor-noise"
    tank: Tank
    noise_cm: float = Field(ge=0, le=10, strict=True)

    @property
    def _what(self) -> str:
        return f"noise on sensor {self.tank}"

    @property
    def part(self) -> str:
        """The name that a right diagnosis gives it."""
        return f"sensor{self.tank}"

    def readings(self, levels: Array, moment: Moment) -> Array:
        """Return the levels with the noise added."""
        levels[..., self.tank - 1] += self.noise_cm * moment.noise[..., self.tank - 1]
        return levels


class SensorReplay(SignalFault):
    """The last `replay_samples` readings are played again and again: those of `tank`, or of all three sensors."""

    PLACE = "tank"
    PLACES = (1, 2, 3)
    kind: Literal["sensor-replay"] = "sensor-replay"
    shape: Literal["step", "intermittent"] = "step"
    tank: Tank | None = None
    replay_samples: Annotated[int, Field(ge=1, le=MOST_REMEMBERED_SAMPLES, strict=True)] = 30

    @property
    def _what(self) -> str:
        sensors = "all sensors" if self.tank is None else f"sensor {self.tank}"
        return f"replay of {self.replay_samples} samples on {sensors}"

    @property
    def part(self) -> str | None:
        """The name that a right diagnosis gives it."""
        return None if self.tank is None else f"sensor{self.tank}"

    @property
    def remembered_samples(self) -> int:
        """How many readings from before the onset it needs."""
        return self.replay_samples

    def readings(self, levels: Array, moment: Moment) -> Array:
        """The old ones."""
        row = moment.age_samples % self.replay_samples
        old = np.take_along_axis(moment.levels_before, row[..., None, None], axis=-2)[..., 0, :]
        sensors = slice(None) if self.tank is None else self.tank - 1
        levels[..., sensors] = old[..., sensors]
        return levels
