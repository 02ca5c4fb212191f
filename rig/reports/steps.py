"""Step responses as a table."""

from collections.abc import Sequence

from rig.reports.tables import TextTable, amount
from rig.runs.step_response import StepResponse

MOST_STEPS = 100
FIGURE_TITLES = ["Rise time", "Overshoot", "Settling time", "Steady error", "Effort"]
STEPS_NOTE = (
    "The rise is from 10 to 90 % of the step. A level has settled once it stays within 2 % of the step of its final "
    "value, or within its noise if that is more. Effort adds up the moves of the tank's pump."
)


def figure_cells(
    rise_s: float | None, overshoot: float, settling_s: float | None, error_cm: float | None, effort_cm3s: float
) -> list[str]:
    return [
        "not reached" if rise_s is None else amount(rise_s, "s"),
        f"{100 * overshoot:.1f} %",
        "not settled" if settling_s is None else amount(settling_s, "s"),
        amount(None if error_cm is None else round(error_cm, 2) + 0.0, "cm"),  # adding 0 turns -0 into 0
        amount(effort_cm3s, "cm³/s"),
    ]


def steps_table(steps: Sequence[StepResponse]) -> TextTable:
    rows = [
        [
            f"{step.at_s:g} s",
            f"tank {step.tank}, {step.from_cm:.1f} to {step.to_cm:.4g} cm",
            *figure_cells(step.rise_s, step.overshoot, step.settling_s, step.steady_error_cm, step.effort_cm3s),
            f"±{step.band_cm:.2f} cm",
        ]
        for step in steps[:MOST_STEPS]
    ]
    if len(steps) > MOST_STEPS:
        rows.append(["", f"and {len(steps) - MOST_STEPS} more", *("" for _ in FIGURE_TITLES), ""])
    return TextTable(["At", "Step", *FIGURE_TITLES, "Settling band"], rows)
