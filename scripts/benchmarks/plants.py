"""Two linear plants that are not tanks, with heavy-tailed noise and stepping inputs. scipy simulates them."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from models.base import Array

STEP_SAMPLES = 40


class Simulated(NamedTuple):
    """In continuous time. `scales` has each output's noise, and then the disturbance at each input."""

    name: str
    A: list[list[float]]
    B: list[list[float]]
    C: list[list[float]]
    period_s: float
    scales: list[float]

    @property
    def system(self) -> signal.StateSpace:
        return signal.StateSpace(self.A, self.B, self.C, np.zeros((len(self.C), len(self.B[0]))))

    def run(self, seed: int, samples: int = 4000) -> tuple[Array, Array]:
        """Return the outputs and the inputs."""
        random = np.random.default_rng(seed)
        steps = random.uniform(0, 10, (samples // STEP_SAMPLES + 1, len(self.B[0])))
        inputs = np.repeat(steps, STEP_SAMPLES, axis=0)[:samples]
        noise = random.laplace(size=(samples, len(self.scales))) * self.scales / np.sqrt(2)
        _, outputs, _ = signal.dlsim(self.system.to_discrete(self.period_s), inputs + noise[:, len(self.C) :])
        return outputs + noise[:, : len(self.C)], inputs


DC_MOTOR = Simulated("DC motor", [[-10, 1], [-0.02, -2]], [[0], [2]], [[1, 0], [0, 1]], 0.05, [0.01, 0.05, 0.2])
TWO_MASSES = Simulated(
    "Two masses on springs",
    [[0, 1, 0, 0], [-3, -0.6, 1, 0.2], [0, 0, 0, 1], [2, 0.4, -2, -0.8]],
    [[0, 0], [1, 0], [0, 0], [0, 2]],
    [[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
    0.2,
    [0.05, 0.05, 0.1, 0.2, 0.2],
)
