"""What to design, and what each way of training gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from designs.ambiguity import check_far
from designs.design import Statistic
from designs.residuals import Residual, VolumeResidual
from designs.residuals.making import Maker, maker_for
from designs.residuals.own import ResidualFunction
from designs.schemes import Scheme, scheme_named
from designs.statistics import Leaking
from models.base import Array, InputError
from models.drift import Drift
from models.linear import sensor_indices
from models.notices import Notice
from models.parity import MAX_WINDOW

TWO_SENSOR_LEAK_WINDOW = 24


@dataclass(frozen=True)
class Recipe:
    """Unset fields take the scheme's defaults. `hold_drift` designs for the apparatus's allowance, `drift`."""

    scheme: str = "leak"
    far: float = 0.05
    sensors: Sequence[str] | None = None
    window: int | None = None
    tanks: Sequence[int] | None = None
    seed: int = 0
    drift: Drift | None = None
    hold_drift: bool = False
    residual: str | ResidualFunction | None = None

    def resolved(self) -> "Order":
        scheme = scheme_named(self.scheme)
        check_far(self.far)
        sensors = list(scheme.sensors if self.sensors is None else self.sensors)
        balances = len(sensor_indices(sensors)) == 3 and scheme.aim == "lasting leak" and self.residual is None
        maker = maker_for("parity" if self.residual is None else self.residual)
        # Fewer sensors cannot tell the tanks' leaks apart, so they watch tank 3 unless asked otherwise.
        tanks = sorted(set(self.tanks or ((1, 2, 3) if balances else (3,))))
        if not set(tanks) <= {1, 2, 3}:
            raise InputError(f"tanks {tanks} do not exist; choose from 1, 2 and 3")
        window = getattr(self.residual, "window", self.window)
        if self.window not in (None, window):
            raise InputError(f"window is {self.window}, and the residual has its own of {window}; leave it out")
        if window is None and not balances:
            window = scheme.window or TWO_SENSOR_LEAK_WINDOW
        longest = VolumeResidual.LONGEST_WINDOW if balances else MAX_WINDOW - maker.lead_samples
        if window is not None and not 2 <= window <= longest:
            raise InputError(f"window {window} is too {'short' if window < 2 else 'long'}; use 2 to {longest} samples")
        if self.seed < 0:
            raise InputError("seed must not be negative")
        if self.hold_drift and not balances:
            problem = "drift needs the scheme leak with all three sensors, as only that has a model to widen"
            raise InputError(Notice("drift-needs-model", problem, "use that, or allow for no drift"))
        return Order(scheme, self.far, sensors, window, tanks, self.seed, balances, maker)


class Order(NamedTuple):
    """A checked recipe. `balances` says that it uses the water balance, which alone may leave `window` open."""

    scheme: Scheme
    far: float
    sensors: list[str]
    window: int | None
    tanks: list[int]
    seed: int
    balances: bool
    maker: Maker


class Trained(NamedTuple):
    """`centred` (n, r) are healthy residuals, and `leaking` has what a lasting leak in each tank makes of them."""

    residual: Residual
    window: int
    mean: Array
    statistics: list[Statistic]
    centred: Array
    leaking: Sequence[Leaking]
