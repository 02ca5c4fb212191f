"""A form for a campaign's plan. What it has no field for is kept from the file that was opened."""

from collections.abc import Callable
from typing import Any

from qtpy import QtWidgets as W

from gui.parts.numbers import NumberField
from gui.parts.picker import DesignPicker
from gui.parts.widgets import button, check, column, form, group, label, row
from gui.session import Session
from gui.views.plan_rows import FaultRow, MoveRow, Rows
from rig.campaigns.plan import MAX_STRETCH_SAMPLES, MAX_TRIALS, Plan, load_plan

_OTHER_KEYS = {
    "notes": "notes",
    "recovery_samples": "a time to recover",
    "settle_timeout_s": "a time to settle",
    "setpoint": "set points",
    "noise": "noise families",
    "mismatch": "plant mismatch",
    "retries": "a number of retries",
    "notify": "a command to notify",
    "search": "a search, which chooses the sizes",
    "within_s": "a time to detect in",
    "healthy_s": "a healthy time in seconds",
    "faulty_s": "a faulty time in seconds",
}


class PlanForm(W.QWidget):
    def __init__(self, session: Session, changed: Callable[[], None]) -> None:
        super().__init__()
        self._rest: dict[str, Any] = {}
        self._unused: set[str] = set()
        self.name = W.QLineEdit(maxLength=200)
        self.picker = DesignPicker(session, lambda _: changed(), "the applied ones")
        self.counts = {
            "repeats": NumberField(10, 1, MAX_TRIALS),
            "seed": NumberField(1, 0, 2**32 - 2),
            "healthy_samples": NumberField(200, 1, MAX_STRETCH_SAMPLES, "samples"),
            "faulty_samples": NumberField(200, 1, MAX_STRETCH_SAMPLES, "samples"),
        }
        self.limits = {key: NumberField(None, 0, 100, "%", 8, "no limit") for key in ("min_fdr", "max_far")}
        self.equal_far = NumberField(5, 0.1, 25, "%", 8)
        self.switches = {"zero": check("Zero first"), "probe": check("Allow the probe")}
        self.switches["zero"].setToolTip("Zeroes the leak designs on an opening stretch, against today's drift.")
        self.switches["probe"].setToolTip("Pauses a pump when a leak and its weakness both fit.")
        self.faults = Rows(FaultRow, changed)
        self.moves = Rows(MoveRow, changed)
        self._also = label(name="hint")
        (repeats, seed, healthy, faulty) = self.counts.values()
        (least, most) = self.limits.values()
        left = form(("Repeats", repeats), ("Healthy for", healthy), ("Least FDR", least))
        right = form(("Seed", seed), ("Faulty for", faulty), ("Most FAR", most))
        options = row("Compare at a FAR of", self.equal_far, *self.switches.values(), None)
        plan = column(row("Name", self.name, self.picker, grow=self.name), row(left, right), options, self._also)
        adding = row(
            button("Add a &fault", lambda: self.faults.add({"kind": "leak", "tank": 1, "flow_cm3s": 10.0})),
            button("Add a set-point move", lambda: self.moves.add({"after_samples": 50, "setpoint": [40, 15]})),
            None,
        )
        self.setLayout(column(group("Plan", plan), group("In each trial", column(self.faults, self.moves, adding))))
        self.layout().setContentsMargins(0, 0, 0, 0)
        for field in (*self.counts.values(), *self.limits.values(), self.equal_far):
            field.value_changed.connect(changed)
        for signal in (self.name.textChanged, *(box.toggled for box in self.switches.values())):
            signal.connect(lambda _: changed())

    def display(self, plan: Plan) -> None:
        self._rest = plan.model_dump(mode="json", exclude_defaults=True)
        self.name.setText(plan.name)
        self.picker.display(list(plan.designs))
        self._unused = set(self.counts) - set(plan.model_dump())  # a search, or lengths in seconds, replace these
        for key, field in self.counts.items():
            field.set_value(getattr(plan, key))
            field.setEnabled(key not in self._unused)
        for key, field in self.limits.items():
            field.set_value(None if (share := getattr(plan.limits, key)) is None else 100 * share)
        self.equal_far.set_value(100 * plan.equal_far)
        for key, box in self.switches.items():
            box.setChecked(getattr(plan, key))
        self.faults.display(plan.fault)
        self.moves.display(self._rest.get("moves", []))
        also = [title for key, title in _OTHER_KEYS.items() if key in self._rest]
        if set(self._rest.get("limits", {})) - set(self.limits):
            also.append("more limits")
        self._also.setText(f"Also, from the file: {', '.join(also)}")
        self._also.setVisible(bool(also))

    def plan(self) -> Plan:
        def share(field: NumberField) -> float | None:
            return None if (percent := field.value()) is None else round(percent / 100, 10)

        shown: dict[str, Any] = {key: field.value() for key, field in self.counts.items() if key not in self._unused}
        shown |= {key: box.isChecked() for key, box in self.switches.items()}
        shown |= {"name": self.name.text(), "designs": self.picker.sources, "equal_far": share(self.equal_far)}
        shown |= {"fault": self.faults.entries() or [{"kind": "none"}], "moves": self.moves.entries()}
        shown["limits"] = self._rest.get("limits", {}) | {key: share(field) for key, field in self.limits.items()}
        return load_plan(self._rest | shown)
