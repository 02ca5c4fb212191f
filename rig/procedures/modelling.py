"""A profile's linear model, as the command line and the app show it."""

from collections.abc import Sequence
from dataclasses import dataclass

from models.base import Array
from models.linear import linearise
from models.parity import parity_space
from rig.profiles.profile import Profile


@dataclass(frozen=True, eq=False)
class LinearModel:
    A: Array
    B: Array
    C: Array
    B_f: Array
    levels: Array
    flows: Array
    period_s: float
    sensors: Sequence[str]
    window: int
    residuals: int

    @property
    def text(self) -> str:
        lines = [
            "Equilibrium: h = ({:.6g}, {:.6g}, {:.6g}) cm, u = ({:.6g}, {:.6g}) cm³/s".format(
                *self.levels, *self.flows
            ),
            f"Zero-order hold at {self.period_s:g} s; states (h1, h2, h3); B_f takes each tank's leak flow.",
        ]
        for name in ("A", "B", "C", "B_f"):
            lines += [f"{name} =", *("".join(f"{value:12.6f}" for value in row) for row in getattr(self, name))]
        lines.append(
            f"Sensors {','.join(self.sensors)} with a window of {self.window} give {self.residuals} residuals."
        )
        return "\n".join(lines)


def linear_model(
    profile: Profile,
    setpoint: tuple[float, float] | None = None,
    sensors: Sequence[str] = ("h1", "h3"),
    window: int = 6,
    period_s: float | None = None,
) -> LinearModel:
    period_s = profile.controller.period_s if period_s is None else period_s
    levels, flows = profile.plant.equilibrium(*(setpoint or profile.controller.setpoint_cm))
    system = linearise(profile.plant, levels, flows, period_s, sensors)
    count = len(parity_space(system, window).N)
    return LinearModel(system.A, system.B, system.C, system.B_f, levels, flows, period_s, sensors, window, count)
