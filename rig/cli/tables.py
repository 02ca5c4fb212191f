"""What the commands that read any process's tables share."""

from rig.cli.output import Output
from rig.tables.samples import Samples


def tell(path: str, samples: Samples, output: Output) -> list[str]:
    """Show the remarks on a table, and return those on what was left out."""
    for remark in dict.fromkeys(samples.remarks):
        show = output.warn if remark.level == "warning" else output.say
        show(f"{path}: {remark}")
    return [f"{path}: {each}" for each in samples.remarks if each.level == "left out"]


def file_and_row(text: str) -> tuple[str, int]:
    """Split FILE@ROW. With no row, it is the first."""
    path, _, row = text.rpartition("@")
    return (path, max(int(row), 1)) if path and row.isdecimal() else (text, 1)
