"""What a backend does for the runner, and what it may ask of it."""

import contextlib
import enum
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from typing import Protocol

from models.base import Array
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.info import Recorded
from rig.campaigns.store.outcomes import Outcomes
from rig.runs.run import RunInfo


class Stage(enum.Enum):
    """What a campaign is doing. The value is the `task` in its status."""

    STARTING = "Starting"
    ZEROING = "Zeroing the designs"
    AUDITING = "Auditing the designs"
    TRIALS = "Running trials"
    PAUSED = "Paused"
    STOPPED = "Stopped"
    FINISHED = "Finished"


class Session(Protocol):
    """The runner, as a backend sees it."""

    folder: CampaignFolder

    def begin(self, stage: Stage, case: Case | None = None, samples: int = 0) -> None: ...

    def checkpoint(self, samples_done: int = 0, samples_planned: int = 0) -> None: ...


class Backend(ABC):
    """Turns trials into samples, and has them scored. `mode` is its key in `store.info.MODES`.

    One that is `on_rig` takes rig time, and is given one trial at a time.
    """

    mode: str
    on_rig = False

    def __init__(self, experiment: Experiment, setup: RunInfo) -> None:
        self.experiment = experiment
        self.setup = setup
        self.recorded: list[Recorded] = []

    @contextlib.contextmanager
    def prepared(self, session: Session) -> Iterator[None]:
        """Surround the trials: take up the folder's trial order, and make any zero and audit."""
        self.experiment = session.folder.bound(self.experiment)
        yield

    @abstractmethod
    def outcomes(self, chosen: tuple[int, ...], slots: Array) -> Generator[Outcomes, None, None]:
        """Yield the outcomes of these slots in order, in parts of any size."""

    def check(self) -> None:  # noqa: B027
        """Raise if the campaign could not go on after the present pause."""
