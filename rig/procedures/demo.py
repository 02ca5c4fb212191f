"""The paper's experiment on the emulator, through Modbus."""

from dataclasses import dataclass
from pathlib import Path

from designs.files import PathLike, validate
from designs.general.ambiguity import check_far
from designs.schemes import SCHEMES
from models.base import InputError, Progress, no_progress
from rig.faults.kinds import Leak
from rig.loop.rig import Rig
from rig.procedures.designing import design_detector
from rig.procedures.recording import record
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE
from rig.replaying import replay
from rig.reports.paper import write_paper_report
from rig.runs.run import load_run
from rig.runs.scoring import Score
from rig.runs.writer import check_new_folder

TOLERANCE = 0.1
TRAINING_SAMPLES = 2000
HEALTHY_SAMPLES = 200
FAULTY_SAMPLES = 200
OPENING = 0.2
EXPLANATION = (
    "The paper's schemes detect little here because, with only h1 and h3 and a window of 6 samples, most of a lasting "
    "leak looks like an offset in the unmeasured h2; `leak` uses all three sensors and a minute of samples. "
    "GLRT has no guarantee."
)


@dataclass(frozen=True)
class Demo:
    folder: Path
    scores: list[Score]


def run_demo(
    out: PathLike,
    seed: int = 1,
    profile: Profile | PathLike = DEFAULT_PROFILE,
    progress: Progress = no_progress,
    far: float = TOLERANCE,
    opening: float = OPENING,
    training_samples: int = TRAINING_SAMPLES,
) -> Demo:
    if seed < 0:
        raise InputError(f"seed is {seed}; give a whole number from 0")
    check_far(far)
    leak = validate(Leak, {"tank": 3, "opening": opening}, "leak")
    folder = check_new_folder(out)
    with Rig(f"emulator://?seed={seed}", profile, out=folder / "healthy", speed="max") as rig:
        record(rig, training_samples, "Recording healthy data", progress)
        healthy = load_run(folder / "healthy")
        designs = []
        for done, scheme in enumerate(SCHEMES):
            progress("Designing", done, len(SCHEMES))
            designs.append(design_detector(healthy, scheme, far=far))
            designs[-1].save(folder / "designs" / f"{scheme}.json")
        rig.set_detectors(designs)
        rig.new_run(folder / "trial")
        rig.inject(leak, after=HEALTHY_SAMPLES)
        record(rig, HEALTHY_SAMPLES + FAULTY_SAMPLES, "Running the leak trial", progress)
    progress("Drawing the paper's figures", 0, 1)
    trial = replay(folder / "trial")
    trial.plot().savefig(folder / "statistics.png", dpi=110)
    write_paper_report(trial, folder / "report.html")
    return Demo(folder, rig.scores())
