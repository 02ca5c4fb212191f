"""A campaign's control figures as tables, for its report and the command line."""

from rig.campaigns.results import ControlComparison, ControlResult, StepResult, Summary
from rig.reports.steps import FIGURE_TITLES, figure_cells
from rig.reports.tables import NONE, TextTable, amount

_CASE_TITLES = ["Fault", "Size", "Conditions", "Controller"]
_ERROR = "Integrated error"
_TRAVEL = "Sum of the pumps' steps"
CONTROL_NOTE = "Means from the fault's onset to its end. Errors are those of the readings without any injected fault."
PAIRS_NOTE = (
    "Each difference is between the two controllers' runs of the same trial, with a 95 % interval. "
    "Below 0 is better. Where the interval spans 0, these trials do not tell them apart."
)


def _case(each: ControlResult | ControlComparison | StepResult) -> list[str]:
    return [each.fault, amount(each.size), each.conditions or NONE]


def control_table(summary: Summary) -> TextTable:
    rows = [
        [
            *_case(each),
            each.controller,
            amount(each.error_cm_s, "cm·s", each.error_interval),
            amount(each.pumped_cm3 / 1000, "l"),
            amount(each.pump_travel_cm3s, "cm³/s"),
            str(each.spoilt or NONE),
        ]
        for each in summary.control
    ]
    return TextTable([*_CASE_TITLES, _ERROR, "Pumped", _TRAVEL, "Spoilt trials"], rows)


def differences_table(summary: Summary) -> TextTable:
    rows = [
        [
            *_case(each),
            f"{each.controller} less {each.against}",
            str(each.pairs),
            amount(each.error_cm_s, "cm·s", each.error_interval),
            amount(each.pump_travel_cm3s, "cm³/s", each.pump_travel_interval),
        ]
        for each in summary.control_comparisons
    ]
    return TextTable([*_CASE_TITLES, "Pairs", _ERROR, _TRAVEL], rows)


def median_steps_table(summary: Summary) -> TextTable:
    rows = [
        [
            *_case(each),
            each.controller,
            f"tank {each.tank} to {each.to_cm:g} cm at {each.at_s:g} s",
            *figure_cells(each.rise_s, each.overshoot, each.settling_s, each.steady_error_cm, each.effort_cm3s),
        ]
        for each in summary.steps
    ]
    return TextTable([*_CASE_TITLES, "Step", *FIGURE_TITLES], rows)
