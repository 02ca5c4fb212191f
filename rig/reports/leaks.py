"""The table of a run's leaks: how each was made, its size by the model, and what the water balance shows."""

import math

import numpy as np

from rig.faults.lost_flow import lost_flow, stretches
from rig.reports.tables import NONE, TextTable
from rig.runs.run import Run

MOST_ROWS = 200
BASELINE_S = 300.0  # any earlier, the model's error may have been another
LEAKS_NOTE = (
    "The balance compares the leak's samples with the healthy ones just before. Its ± is one standard error of the "
    "noise, and leaves out the model's error. For a leak in software it can only confirm the model."
)


def leaks_table(run: Run) -> TextTable:
    found = [(first, last, tank) for tank in (1, 2, 3) for first, last in stretches(run.leaks[:, tank - 1] > 0)]
    rows = [_row(run, *each) for each in sorted(found)[:MOST_ROWS]]
    if len(found) > MOST_ROWS:
        rows.append([f"and {len(found) - MOST_ROWS} more", "", "", "", "", ""])
    return TextTable(["Tank", "From (s)", "To (s)", "Made", "Largest flow (cm³/s)", "By the balance (cm³/s)"], rows)


def _row(run: Run, first: int, last: int, tank: int) -> list[str]:
    flows = run.leak_cm3s[first:last, tank - 1]
    known = flows[np.isfinite(flows)]
    return [
        str(tank),
        f"{run.t[first]:g}",
        f"{run.t[min(last, len(run) - 1)]:g}",
        _how_made(run, first, tank),
        f"{known.max():.3g}" if known.size else NONE,
        _by_the_balance(run, first, last, tank),
    ]


def _how_made(run: Run, row: int, tank: int) -> str:
    begun = [each.data for each in run.events if each.kind == "fault" and each.t <= run.t[row]]
    leaks = [data for data in begun if (fault := data.get("fault", {})).get("kind") == "leak" and fault["tank"] == tank]
    if not leaks:
        return "in software" if run.in_software[row] else "not stated"
    if leaks[-1]["fault"].get("by") == "software":
        return "in software"
    # Earlier releases measured no valve.
    assumed = leaks[-1].get("assumed", run.info.apparatus.kind != "emulator")
    return "by a valve, size assumed" if assumed else "by a valve"


def _by_the_balance(run: Run, first: int, last: int, tank: int) -> str:
    rows = slice(max(first - round(BASELINE_S / run.period_s), 0), last + 1)
    openings = run.leaks[rows, tank - 1]
    numbers = np.arange(rows.start, rows.start + len(openings))
    sound = run.valid[rows] & run.scored[rows]
    # A growing leak is taken to follow its opening, unless a curve says how.
    sizes = run.leak_cm3s[rows, tank - 1] / np.sqrt(np.maximum(run.levels[rows, tank - 1], 0.01))
    sizes = np.nan_to_num(sizes if np.nanmax(sizes, initial=0.0) > 0 else openings) * (numbers >= first)
    found = lost_flow(
        run.info.profile.plant,
        np.where(run.valid[rows, None], run.levels[rows], np.nan),
        run.flows[rows],
        run.period_s,
        tank,
        healthy=sound & ~run.fault[rows] & (numbers < first),
        leaking=sound * sizes / max(sizes.max(), 1e-9),
    )
    if found is None:
        return NONE
    return f"{found.cm3s:.1f}" + ("" if math.isnan(found.error_cm3s) else f" ± {found.error_cm3s:.1f}")
