"""data.npz: every valid trial's samples, labelled. It is put together from parts, so memory stays bounded."""

import logging
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from designs.files import writing
from models.base import Array, InputError
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes, Status

DATA_FILE = "data.npz"
PARTS_FOLDER = "data-parts"
_SAMPLED = {"levels": 3, "flows": 2, "true_levels": 3, "setpoints": 2, "fault": 0, "scored": 0}  # with their widths


def save_part(folder: Path, experiment: Experiment, first: int, outcomes: Outcomes) -> None:
    """Save these trials' samples. It comes before the journal's entry, so that no finished trial lacks its data."""
    slots = experiment.order[first : first + len(outcomes)].tolist()
    kept = [(first + row, outcomes.data[slot]) for row, slot in enumerate(slots) if slot in outcomes.data]
    for stale in (path for path in _parts(folder) if int(path.stem) >= first):
        stale.unlink()
    if kept:
        arrays = {name: np.array([samples[name] for _, samples in kept]) for name in _SAMPLED}
        with writing(folder / PARTS_FOLDER / f"{first:08d}.npz", overwrite=True) as path:
            np.savez(path, allow_pickle=False, trial=[trial for trial, _ in kept], **arrays)
    outcomes.data.clear()


def reopen(folder: Path) -> None:
    """Make a finished campaign's data the first part again, so that it can be extended."""
    if (folder / DATA_FILE).exists() and not _parts(folder):
        arrays = {name: next(_pieces([folder / DATA_FILE], name)) for name in ("trial", *_SAMPLED)}
        arrays["trial"] -= 1
        with writing(folder / PARTS_FOLDER / f"{0:08d}.npz", overwrite=True) as path:
            np.savez(path, allow_pickle=False, **arrays)


def _parts(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / PARTS_FOLDER).glob("*.npz") if path.stem.isdecimal())


def _pieces(parts: list[Path], name: str) -> Iterator[Array]:
    for path in parts:
        try:
            with np.load(path, allow_pickle=False) as part:
                yield part[name]
        except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is damaged ({error}); run the campaign again in a new folder") from None


def kept_samples(folder: Path, trials: Array) -> dict[str, Array]:
    """Read data.npz, which must hold just these trials."""
    kept = {name: next(_pieces([folder / DATA_FILE], name)) for name in ("trial", *_SAMPLED)}
    if not np.array_equal(kept["trial"], trials + 1):
        raise InputError(f"{folder / DATA_FILE}: holds other trials than the journal; restore it")
    return kept


def assemble(folder: Path, experiment: Experiment, outcomes: Outcomes) -> None:
    """Write data.npz for the trials so far, unless some are lost. Remove the parts once the campaign is complete."""
    parts = [path for path in _parts(folder) if int(path.stem) < len(outcomes)]
    if not parts and (folder / DATA_FILE).exists():
        return
    trials = np.flatnonzero(outcomes.status == Status.OK)
    if not np.array_equal(np.concatenate([np.zeros(0, int), *_pieces(parts, "trial")]), trials):
        logging.getLogger("tankrig").warning(
            f"{folder / DATA_FILE}: is not written, as some trials' samples are lost; the results do not need them"
        )
        return
    slots = experiment.order[trials]
    cases = experiment.case_numbers(slots)
    names = ["+".join(fault.part or fault.kind_name() for fault, _ in case.faults) for case in experiment.cases]
    labels = {
        "trial": trials + 1,
        "case": cases,
        "fault_name": np.array(names)[cases],
        "description": np.array([str(case) for case in experiment.cases])[cases],
        "size": np.array([case.fault.size for case in experiment.cases], float)[cases],
        "seed": np.array([experiment.seed(slot) for slot in slots.tolist()], np.uint64),
        "t": experiment.period_s * np.arange(experiment.plan.trial_samples),
    }
    with writing(folder / DATA_FILE, overwrite=True) as path, zipfile.ZipFile(path, "w") as archive:
        for name, values in labels.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, values, allow_pickle=False)
        for name, width in _SAMPLED.items():
            kind = np.dtype(float if width else bool)
            shape = (len(trials), experiment.plan.trial_samples, *([width] if width else []))
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(file, {"descr": kind.str, "fortran_order": False, "shape": shape})
                for piece in _pieces(parts, name):
                    file.write(piece.astype(kind).tobytes())
    if len(outcomes) == experiment.trials:
        shutil.rmtree(folder / PARTS_FOLDER, ignore_errors=True)
