"""The single trials behind a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import Status
from rig.runs.run import INFO_FILE


@dataclass(frozen=True)
class Trial:
    """A trial as one design judged it. `detected` is None if it was spoilt or healthy, or is from an old format.

    Only a trial on a rig has a `run`.
    """

    number: int
    case: str
    status: Status
    detected: bool | None
    raised_s: float | None
    delay_s: float | None
    false_alarms: int
    candidates: tuple[str, ...]
    run: Path | None


def trials_of(folder: CampaignFolder, design: str | None, cases: Sequence[int], most: int) -> tuple[list[Trial], int]:
    """The first `most` of those cases' trials, in the order in which they ran, and how many there are.

    With no `design`, it is the first.
    """
    index = [each.name for each in folder.info.detectors].index(design) if design else 0
    experiment = folder.experiment
    outcomes = folder.outcomes()
    slots = experiment.order[: len(outcomes)]
    rows = np.flatnonzero(np.isin(experiment.case_numbers(slots), cases)).tolist() if len(slots) else []

    def count(name: str, row: int) -> float | None:
        value = float(outcomes.count(name)[row, index])
        return None if np.isnan(value) or outcomes.status[row] != Status.OK else value

    def trial(row: int) -> Trial:
        diagnoses = outcomes.named.get(int(slots[row]))
        named = diagnoses[index] if diagnoses else None
        run = folder.run_folder(row)
        return Trial(
            number=row + 1,
            case=str(experiment.case(slots[row])),
            status=Status(outcomes.status[row]),
            detected=count("raised_s", row) is not None if count("watched", row) else None,
            raised_s=count("raised_s", row),
            delay_s=count("delay", row),
            false_alarms=int(count("false_alarms", row) or 0),
            candidates=tuple(named.faults) if named else (),
            run=run if (run / INFO_FILE).is_file() else None,
        )

    return [trial(row) for row in rows[:most]], len(rows)
