"""Rules that hold across the source."""

import dataclasses
import importlib
import pkgutil
import re
from pathlib import Path

from designs import files
from designs.general import ambiguity, supports
from designs.residuals import ParityResidual, VolumeResidual
from rig import replaying
from rig.campaigns import plan
from rig.tables import logs, table

# Each of these belongs to one owner, which fills it in.
CHANGING = {
    "LinkFaults",
    "Rate",
    "Switches",
    "Examination",
    "BlindTrial",
    "_Outlook",
    "_Outcome",
    "Table",
    "Outcomes",
    "_Injection",
    "Column",
    "_Case",
    "Failures",
    "Question",
    "Quirks",
    "Oddities",
}


def test_a_record_cannot_be_changed_once_it_is_passed_on():
    """Threads share records with no lock, and caches use them as keys."""
    changing = set()
    for package in map(importlib.import_module, ("models", "designs", "rig", "gui")):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for each in vars(importlib.import_module(found.name)).values():
                if dataclasses.is_dataclass(each) and each.__module__ == found.name:
                    changing |= set() if each.__dataclass_params__.frozen else {each.__name__}
    assert changing == CHANGING


def test_the_manual_states_the_limits_on_size():
    page = (Path(__file__).parents[1] / "docs" / "formats.md").read_text("utf-8")
    rows = re.findall(r"^\| (.*?) \| (.*\d.*) \|$", page.partition("## Limits on size")[2], re.MULTILINE)
    stated = {what: [int(each.replace(",", "")) for each in re.findall(r"\d[\d,]*", most)] for what, most in rows}
    assert stated["A table or a run"] == [table.MAX_ROWS, table.MAX_COLUMNS, table.MAX_TABLE_MB]
    assert stated["A compressed file, or the files of one log"][::2] == [table.MAX_TABLE_MB, logs.MAX_FILES]
    assert stated["A table for `threshold`"] == [ambiguity.MAX_DIMENSION]
    assert stated["A profile, plan or design file"][0] == files.MAX_DOCUMENT_MB
    assert stated["A plan"] == [plan.MAX_CASES, plan.MAX_TRIALS, plan.MAX_STRETCH_SAMPLES]
    windows = [ParityResidual.LONGEST_WINDOW, VolumeResidual.LONGEST_WINDOW]
    assert stated["A design"] == [*windows, ambiguity.MAX_DIMENSION, supports.MAX_FACES]
    assert stated["Detectors at once"] == [replaying.MAX_DETECTORS]
