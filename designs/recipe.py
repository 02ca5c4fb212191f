"""What to design, and from what."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from designs.apparatus import Apparatus
from designs.general.ambiguity import check_far
from designs.general.statistic import Knobs
from designs.residuals.own import ResidualFunction
from models.base import InputError
from models.drift import Drift
from models.linear import sensor_indices
from models.plant import Plant
from models.series import Series


@dataclass(frozen=True)
class Recipe:
    """The scheme fills in what is left empty. `hold_drift` designs for the apparatus's allowance, `drift`."""

    scheme: str = "leak"
    far: float = 0.05
    sensors: Sequence[str] = ()
    window: int | None = None
    tanks: Sequence[int] = ()
    seed: int = 0
    drift: Drift | None = None
    hold_drift: bool = False
    residual: str | ResidualFunction | None = None
    name: str | None = None
    knobs: Knobs = field(default_factory=Knobs)
    confidence: float = 0.975
    """Of the limit that `leak` puts on the second moment."""

    def __post_init__(self) -> None:
        check_far(self.far)
        if self.sensors:
            sensor_indices(self.sensors)
        if not set(self.tanks) <= {1, 2, 3}:
            raise InputError(f"tanks {sorted(set(self.tanks))} do not exist; choose from 1, 2 and 3")
        if self.seed < 0:
            raise InputError("seed must not be negative")

    def check_window(self, longest: int) -> None:
        if self.window is not None and not 2 <= self.window <= longest:
            problem = "short" if self.window < 2 else "long"
            raise InputError(f"window {self.window} is too {problem}; use 2 to {longest} samples")


class HealthyData(NamedTuple):
    """Runs with no fault, the model to start from, where they came from, and where the rig usually runs."""

    series: Sequence[Series]
    plant: Plant
    apparatus: Apparatus
    sources: Sequence[str] = ()
    setpoint_cm: Sequence[float] | None = None

    @property
    def period_s(self) -> float:
        return self.series[0].period_s
