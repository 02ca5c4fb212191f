"""A detector and a controller of your own, scored in a batch and again through Modbus."""

import numpy as np
from numpy.typing import NDArray

from models import Plant
from rig import Campaign

Array = NDArray[np.float64]


class MiddleLevel:
    """Alarms when tank 3 stands 0.5 cm away from where its neighbours would hold it at rest."""

    name = "middle level"
    window = 6

    def statistic(self, levels: Array, flows: Array) -> Array:
        mean = levels.mean(axis=-2)  # over the window; the leading axes hold many windows
        return np.asarray(np.abs(mean[..., 2] - Plant().middle_level(mean[..., 0], mean[..., 1])) / 0.5)


class Proportional:
    """Corrects the flows that it took over by 8 cm³/s for each cm of error."""

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        self.bias = flows

    def step(self, levels: Array, setpoint: Array) -> Array:
        return self.bias + 8 * (setpoint - levels[..., :2])


plan = {"designs": ["leak"], "repeats": 2, "fault": [{"kind": "leak", "tank": 3, "opening": 0.05}]}
batch = Campaign(plan, "own-batch", detectors=[MiddleLevel()], controller=Proportional()).run_batch()
modbus = Campaign(plan, "own-modbus", detectors=[MiddleLevel()], controller=Proportional()).run("emulator://")
for result in (*batch.results, *modbus.results):
    print(f"{result.design}: FAR {result.far:.1%}, FDR {result.fdr:.1%}, delay {result.delay_s:.0f} s")
