"""An MPC and a fault-tolerant controller, to compare with the built-in PI. See controllers.toml for the command."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from rig import Heard, PIController, linear_model, load_profile

Array = NDArray[np.float64]


class MPC:
    """Plans `horizon` samples ahead on the linear model, within the pumps' range.

    Whatever the model fails to predict is taken for a lasting disturbance, so that no steady error remains.
    """

    def __init__(self, profile: str = "dts200", horizon: int = 12, move_cost: float = 0.02) -> None:
        self.profile = load_profile(profile)
        self.horizon = horizon
        self.move_cost = move_cost

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        self.model = model = linear_model(self.profile, period_s=period_s)
        self.flows = flows - model.flows
        self.state = (levels - model.readings) @ np.linalg.pinv(model.C).T
        self.disturbance = np.zeros_like(self.state)

        states = len(model.A)
        self.given = [cp.Parameter(size) for size in (states, states, 2, 2)]
        state, disturbance, held, target = self.given
        x = cp.Variable((states, self.horizon + 1))
        self.u = u = cp.Variable((2, self.horizon))
        error = model.C[:2] @ x[:, 1:] - target[:, None]
        moves = cp.diff(cp.hstack([held[:, None], u]), axis=1)
        self.problem = cp.Problem(
            cp.Minimize(cp.sum_squares(error) + self.move_cost * cp.sum_squares(moves)),
            [
                x[:, 0] == state,
                x[:, 1:] == model.A @ x[:, :-1] + model.B @ u + disturbance[:, None],
                u >= -model.flows[:, None],
                u <= (self.profile.max_flows - model.flows)[:, None],
            ],
        )

    def step(self, levels: Array, setpoint: Array) -> Array:
        model = self.model
        surprise = (levels - model.readings - self.state @ model.C.T) @ np.linalg.pinv(model.C).T
        self.state = self.state + 0.6 * surprise
        self.disturbance = self.disturbance + 0.1 * surprise
        for trial in np.ndindex(levels.shape[:-1]):  # one rig, or each trial of a batch
            values = self.state, self.disturbance, self.flows, setpoint - model.readings[:2]
            for parameter, value in zip(self.given, values, strict=True):
                parameter.value = value[trial]
            self.problem.solve(solver=cp.CLARABEL, warm_start=False)
            self.flows[trial] = self.u.value[:, 0]
        self.state = self.state @ model.A.T + self.flows @ model.B.T + self.disturbance
        return np.asarray(self.flows + model.flows)


class FaultTolerant:
    """The built-in PI, on readings from which a diagnosed sensor bias has been taken away."""

    def __init__(self, profile: str = "dts200", detector: str = "leak") -> None:
        self.pi = PIController(load_profile(profile))
        self.detector = detector

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        self.bias = np.zeros_like(levels)
        self.pi.start(levels, setpoint, flows, period_s)

    def step(self, levels: Array, setpoint: Array) -> Array:
        return self.pi.step(levels - self.bias, setpoint)

    def hear(self, verdicts: Mapping[str, Heard]) -> None:
        if verdict := verdicts.get(self.detector):
            for tank in (1, 2, 3):
                blamed = verdict.alone & (verdict.fault == f"sensor{tank}")
                self.bias[..., tank - 1] = np.where(blamed, verdict.size, 0.0)

    @property
    def signals(self) -> dict[str, Array]:
        return {"bias1_cm": self.bias[..., 0], "bias2_cm": self.bias[..., 1]}
