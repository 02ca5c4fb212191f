"""A profile's linear model, for designing a controller here, in MATLAB or in python-control."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from designs.diagnosis import FAULTS
from designs.files import PathLike, json_text, write_text, writing
from models.base import Array, InputError
from models.linear import linearise, rates, sensor_indices
from models.parity import parity_space
from models.plant import LEVEL_NAMES, VALVE_NAMES, Plant, net_inflow
from models.systems import zero_order_hold
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile

UNITS = "s, cm and cm^3/s; a leak in cm^3/s, a clog or a weak pump as a share, a sensor's bias in cm"


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The model `x⁺ = Ax + Bu + B_faults·f`, `y = Cx + Du + D_faults·f`, or the same for dx/dt if `continuous`.

    All are departures from the operating point: true `levels`, pump commands `flows`, and the `readings` there.
    The `states` are the true levels, and the flows that lagging pumps deliver. `B_f` is the leaks' part of `B_faults`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    B_f: Array
    B_faults: Array
    D_faults: Array
    levels: Array
    flows: Array
    readings: Array
    period_s: float
    continuous: bool
    states: Sequence[str]
    sensors: Sequence[str]
    faults: Sequence[str]
    window: int
    residuals: int

    @property
    def text(self) -> str:
        """The operating point and the matrices."""
        time = "Continuous time" if self.continuous else f"Zero-order hold at {self.period_s:g} s"
        lines = [f"Equilibrium: h = ({_listed(self.levels)}) cm, u = ({_listed(self.flows)}) cm³/s"]
        if not np.allclose(self.readings, self.levels[sensor_indices(self.sensors)]):
            lines.append(f"Those are true levels. Sensors {','.join(self.sensors)} read ({_listed(self.readings)}) cm.")
        lines.append(f"{time}; states ({', '.join(self.states)}); B_f takes each tank's leak flow.")
        for name in ("A", "B", "C", "B_f"):
            lines += [f"{name} =", *("".join(f"{value:12.6f}" for value in row) for row in getattr(self, name))]
        lines.append(
            f"Sensors {','.join(self.sensors)} with a window of {self.window} give {self.residuals} residuals."
        )
        return "\n".join(lines)

    def to_control(self, faults: bool = False) -> Any:
        """A python-control `StateSpace` with named signals. With `faults`, they are inputs after the pumps."""
        import control

        B = np.hstack([self.B, self.B_faults]) if faults else self.B
        D = np.hstack([self.D, self.D_faults]) if faults else self.D
        inputs = ["u1", "u2", *self.faults] if faults else ["u1", "u2"]
        dt = 0 if self.continuous else self.period_s
        return control.ss(self.A, B, self.C, D, dt, states=list(self.states), inputs=inputs, outputs=list(self.sensors))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save it as .mat or .json, with `Ts` for `ss(A, B, C, D, Ts)`: the period, or 0 in continuous time."""
        content = asdict(self) | {"Ts": 0.0 if self.continuous else float(self.period_s), "units": UNITS}
        ending = Path(path).suffix.lower()
        if ending == ".json":
            plain = {key: np.asarray(value).tolist() for key, value in content.items()}
            write_text(path, json_text(plain), overwrite)
        elif ending == ".mat":
            cells = {key: np.array(content[key], object) for key in ("states", "sensors", "faults")}
            with writing(path, overwrite) as temporary:
                scipy.io.savemat(temporary, content | cells, oned_as="column")
        else:
            raise InputError(f"{path}: the name must end in .mat or .json")


def _listed(values: Array) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def linear_model(
    profile: Profile | PathLike = DEFAULT_PROFILE,
    setpoint: tuple[float, float] | None = None,
    sensors: Sequence[str] = LEVEL_NAMES,
    window: int = 6,
    period_s: float | None = None,
    *,
    continuous: bool = False,
) -> LinearModel:
    """The profile's plant, linearised where its sensors read `setpoint`. It is discrete unless `continuous`."""
    profile = load_profile(profile)
    plant = profile.plant
    period_s = profile.controller.period_s if period_s is None else period_s
    h1, h2, _ = plant.true_levels(np.array([*(setpoint or profile.controller.setpoint_cm), 0.0])).tolist()
    levels, flows = plant.equilibrium(h1, h2)
    residuals = len(parity_space(linearise(plant, levels, flows, period_s, sensors), window).N)

    A, inputs = _rates(plant, levels, flows)
    if not continuous:
        A, inputs = zero_order_hold(A, inputs, period_s)
    rows = sensor_indices(sensors)
    sensor_slopes = plant.sensed(levels + 0.5) - plant.sensed(levels - 0.5)  # exact, as the curve is a parabola
    biases = np.array([[float(fault == f"sensor{row + 1}") for fault in FAULTS] for row in rows])
    return LinearModel(
        A=A,
        B=inputs[:, :2],
        C=(sensor_slopes.round(12)[:, None] * np.eye(3, len(A)))[rows],
        D=np.zeros((len(rows), 2)),
        B_f=inputs[:, 2:5],
        B_faults=inputs[:, 2:],
        D_faults=biases,
        levels=levels,
        flows=flows,
        readings=(plant.sensed(levels) + plant.sensor_offset_cm)[rows],
        period_s=period_s,
        continuous=continuous,
        states=(*LEVEL_NAMES, "q1", "q2")[: len(A)],
        sensors=tuple(sensors),
        faults=FAULTS,
        window=window,
        residuals=residuals,
    )


def _rates(plant: Plant, levels: Array, flows: Array) -> tuple[Array, Array]:
    """Return the continuous A, and a column for each pump and then each of FAULTS."""
    A, B, leaks = rates(plant, levels, flows, plant.pump_lag_s)

    def inflow(shut: str | None) -> Array:
        valves = [float(name == shut) for name in VALVE_NAMES]
        return np.array(net_inflow(levels.tolist(), (0.0, 0.0), plant.conductances(valves), law=plant.flow_law))

    faults = np.zeros((len(A), len(FAULTS)))
    faults[:, :3] = leaks
    for clog in VALVE_NAMES[3:]:
        faults[:3, FAULTS.index(clog)] = (inflow(clog) - inflow(None)) / plant.tank_area_cm2
    for pump in (0, 1):
        faults[:, FAULTS.index(f"pump{pump + 1}")] = -B[:, pump] * flows[pump]
    return A, np.hstack([B, faults])
