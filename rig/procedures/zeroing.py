"""Records the healthy minutes that a zero needs."""

from designs.design import Design
from designs.files import PathLike
from designs.zeroing import zero_samples, zeroable
from models.base import Progress, no_progress
from rig.loop.rig import Rig
from rig.procedures.recording import HealthyRig
from rig.replaying import check_periods
from rig.runs.run import Run, load_run


def record_zero(rig: Rig, design: Design, out: PathLike, progress: Progress = no_progress) -> Run:
    """Bring the rig to rest at its set point, and log it there to `out`. The pumps go on running."""
    zeroable(design)
    check_periods([design], rig.period_s)
    rig.new_run(out)
    with HealthyRig(rig) as healthy:
        healthy.settle(progress=progress)  # if it is slow, the levels' movement does no harm
        healthy.record(zero_samples(design, rig.period_s), "Recording healthy minutes", progress)
    rig.new_run(None)
    return load_run(out)
