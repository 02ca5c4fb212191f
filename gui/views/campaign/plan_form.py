"""A form for a campaign's plan, which starts from the question. What it has no field for is kept from the file."""

import contextlib
import enum
from collections.abc import Callable
from typing import Any

from qtpy import QtWidgets as W

from gui.parts.numbers import NumberField
from gui.parts.picker import DesignPicker
from gui.parts.widgets import button, check, column, form, group, holder, label, row
from gui.session import Session
from gui.views.campaign.pickers import ControllerPicker, OptionCard
from gui.views.campaign.plan_rows import FaultRow, MoveRow, Rows
from models.base import InputError
from rig.campaigns.cases import as_list, searched_key
from rig.campaigns.plan import MAX_SEARCH_TRIALS, MAX_STRETCH_S, MAX_TRIALS, SEARCH_WITHIN_S, Plan, load_plan
from rig.faults.kinds import WaterFault, fault_kind
from rig.reports.words import size_title


class Question(enum.StrEnum):
    SMALLEST = "smallest"
    MEASURE = "measure"
    COMPARE = "compare"


_QUESTIONS = {
    Question.SMALLEST: ("Find the smallest leak", "Or any other fault. Each trial's size follows from the last."),
    Question.MEASURE: ("Measure these faults", "How often and how soon each is found, against your limits."),
    Question.COMPARE: ("Compare", "Detectors, or your own controllers, on the same trials."),
}
_NAMES = {Question.SMALLEST: "smallest leak", Question.MEASURE: "measured faults", Question.COMPARE: "comparison"}
_LEAK = {"kind": "leak", "tank": 3}
_FIRST_SEARCH = {"search": {"between": [0.2, 15]}, "within_s": 120, "fault": [_LEAK]}
_FIRST_GRID = {"repeats": 5, "healthy_s": 120, "faulty_s": 120, "fault": [_LEAK | {"flow_cm3s": [1.0, 2.0, 4.0]}]}
_SHARED_KEYS = {"name", "designs", "seed", "zero", "probe"}
_OTHER_KEYS = {
    "notes": "notes",
    "extends": "earlier plans",
    "recovery_samples": "a time to recover",
    "recovery_s": "a time to recover",
    "settle_timeout_s": "a time to settle",
    "setpoint": "set points",
    "noise": "noise families",
    "mismatch": "plant mismatch",
    "keep_plant": "a plant that is kept",
    "precision": "a precision to stop at",
    "retries": "a number of retries",
    "notify_every_s": "how often to notify",
}
_SEARCH_OTHER_KEYS = {f"{name}_{unit}": f"a {name} time" for name in ("healthy", "faulty") for unit in ("s", "samples")}


def _water_faults(entries: Any) -> list[dict[str, Any]]:
    """The leaks and clogs, also among those that go with another fault."""
    every = [each for entry in as_list(entries) for each in (entry, *as_list(entry.get("with", [])))]
    return [each for each in every if issubclass(fault_kind(each["kind"]), WaterFault)]


def _made_by(entry: dict[str, Any], by: str) -> dict[str, Any]:
    entry = dict(entry)
    if issubclass(fault_kind(entry["kind"]), WaterFault) and as_list(entry.get("by", "valve")) != [by]:
        entry["by"] = by
    if isinstance(others := entry.get("with"), dict):
        entry["with"] = _made_by(others, by)
    elif others:
        entry["with"] = [_made_by(each, by) for each in others]
    return entry


def _share(field: NumberField) -> float | None:
    return None if (percent := field.value()) is None else round(percent / 100, 10)


class PlanForm(W.QWidget):
    """A plan as a form. `by` is how leaks and clogs are made, or None while an opened plan has both ways."""

    def __init__(self, session: Session, changed: Callable[[], None]) -> None:
        super().__init__()
        self._changed = changed
        self._rest: dict[str, Any] = {}
        self._drafts = {True: load_plan(_FIRST_SEARCH), False: load_plan(_FIRST_GRID)}  # by whether it is a search
        self._length_keys: dict[str, str] = {}
        self.question = Question.SMALLEST
        self.by: str | None = "software"
        self.cards = {question: OptionCard(*texts, large=True) for question, texts in _QUESTIONS.items()}
        self.name = W.QLineEdit(maxLength=200)
        self.picker = DesignPicker(session, lambda _: changed(), "the applied ones")
        self.controllers = ControllerPicker(session, changed)
        self.between = [NumberField(None, -1e6, 1e6, "", 12) for _ in range(2)]
        self.within = NumberField(None, 0.001, MAX_STRETCH_S, "s", 6, "the whole fault")
        self.counts = {
            "repeats": NumberField(10, 1, MAX_TRIALS),
            "most_trials": NumberField(30, 3, MAX_SEARCH_TRIALS, "trials"),
            "seed": NumberField(1, 0, 2**32 - 2),
        }
        self.lengths = {name: NumberField(1, 0.001, MAX_STRETCH_S, "s", 6) for name in ("healthy", "faulty")}
        self.limits = {key: NumberField(None, 0, 100, "%", 8, "no limit") for key in ("min_pod", "min_fdr", "max_far")}
        self.equal_far = NumberField(5, 0.1, 25, "%", 8)
        self.most_hours = NumberField(None, 0.001, 1e6, "hours", 6, "no limit")
        self.notify = W.QLineEdit(placeholderText="a program to run with news of progress, a trip or the end")
        self.notify.setToolTip("A program and its arguments. It finds the news in the variable TANKRIG_MESSAGE.")
        session.refreshed.connect(lambda: self.notify.setEnabled(not session.lock.is_on))  # it runs a program
        self.switches = {"zero": check("Zero first"), "probe": check("Allow the probe")}
        self.switches["zero"].setToolTip("Zeroes the leak designs on an opening stretch, against today's drift.")
        self.switches["probe"].setToolTip("Pauses a pump when a leak and its weakness both fit.")
        self.keep_data = check("Keep the samples")
        self.keep_data.setToolTip("Saves every trial's labelled samples, for machine learning.")
        self.faults = Rows(lambda entry, owner: FaultRow(entry, owner, searched=self._is_search), self._fault_changed)
        self.moves = Rows(MoveRow, changed)
        self._size_title = label(wrap=False)
        self._also = label(name="hint")
        self._lay_out()
        self._connect()
        self.display(self._drafts[True].model_copy(update={"name": _NAMES[self.question]}))
        self.by = "software"  # which every rig can do

    def _lay_out(self) -> None:
        low, high = self.between
        low.setAccessibleName("Search between")
        high.setAccessibleName("Search between")
        search = row("Search between", low, label("and", False), high, self._size_title, None)
        search.addLayout(row("At most", self.counts["most_trials"]))
        lengths = ("Healthy for", self.lengths["healthy"], "Faulty for", self.lengths["faulty"])
        grid = row("Repeats", self.counts["repeats"], *lengths, None)
        rates = row("Trials detected, at least", self.limits["min_pod"], "FDR at least", self.limits["min_fdr"], None)
        compared = row(self.controllers, "Compare at a FAR of", self.equal_far)
        self._search_only = [holder(search)]
        self._grid_only = [holder(grid), holder(rates)]
        self._compare_only = holder(compared)
        adding = row(
            button("Add a &fault", self._add_fault),
            button("Add a set-point move", lambda: self.moves.add({"after_s": 60, "setpoint": [40, 15]})),
            None,
        )
        trials = column(self.faults, self.moves, adding, self._search_only[0], self._grid_only[0])
        judging = column(
            row(self.picker, self._compare_only, None),
            row("Counts as detected within", self.within, "FAR at most", self.limits["max_far"], None),
            self._grid_only[1],
        )
        options = row("Stop after", self.most_hours, "Seed", self.counts["seed"], *self.switches.values())
        options.addWidget(self.keep_data)
        options.addStretch(1)
        more = column(form(("Name", self.name), ("Notify", self.notify)), options, self._also)
        groups = group("Faults", trials), group("Scoring", judging), group("Options", more)
        self.setLayout(column(*groups, None))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def _connect(self) -> None:
        numbers = (*self.counts.values(), *self.lengths.values(), *self.limits.values(), *self.between)
        for field in (*numbers, self.within, self.equal_far, self.most_hours):
            field.value_changed.connect(self._changed)
        for signal in (self.name.textChanged, self.notify.textChanged, *(b.toggled for b in self.switches.values())):
            signal.connect(lambda _: self._changed())
        for question, card in self.cards.items():
            card.clicked.connect(lambda *_, question=question: self.ask(question))

    @property
    def _is_search(self) -> bool:
        return self.question is Question.SMALLEST

    def _add_fault(self) -> None:
        self.faults.add({"kind": "leak", "tank": 1} | ({} if self._is_search else {"flow_cm3s": 10.0}))

    def _fault_changed(self) -> None:
        """Label the search's range with the unit of the first fault, as a plan has it."""
        rows = self.faults.rows
        if rows and (key := searched_key(kind := rows[0].fault_kind)):
            sizing = kind.sizings()[key]
            is_plain = sizing.scale == 1 and sizing.unit
            self._size_title.setText(sizing.unit if is_plain else f"({size_title(key, '').lower()})")
        self._changed()

    def ask(self, question: Question) -> None:
        """A search and a list of sizes each keep their own faults."""
        with contextlib.suppress(InputError):  # then the last sound one is kept
            self.plan()
        present = self._drafts[self._is_search]
        shared = present.model_dump(include=_SHARED_KEYS)
        if present.name in _NAMES.values():
            shared["name"] = _NAMES[question]
        if self._is_search == (question is Question.SMALLEST):
            self.name.setText(shared["name"])
            self._show_question(question)
            return
        by = self.by
        self.display(self._drafts[not self._is_search].model_copy(update=shared), question)
        self.by = by or self.by

    def _show_question(self, question: Question) -> None:
        self.question = question
        self.cards[question].setChecked(True)
        for part in self._search_only:
            part.setVisible(self._is_search)
        for part in self._grid_only:
            part.setVisible(not self._is_search)
        self.within.setPlaceholderText(f"{SEARCH_WITHIN_S:g} s" if self._is_search else "the whole fault")
        self._compare_only.setVisible(question is Question.COMPARE)
        self._changed()

    def display(self, plan: Plan, question: Question | None = None) -> None:
        """Show a plan. `question` only chooses between measuring and comparing."""
        wanted = Question.COMPARE if question is Question.COMPARE else Question.MEASURE
        self._show_question(Question.SMALLEST if plan.search else wanted)
        self._drafts[self._is_search] = plan
        self._rest = plan.model_dump(mode="json", exclude_defaults=True)
        self.name.setText(plan.name)
        self.picker.display(list(plan.designs))
        self._display_numbers(plan)
        for key, box in self.switches.items():
            box.setChecked(getattr(plan, key))
        ways = {by for entry in _water_faults(plan.fault) for by in as_list(entry.get("by", "valve"))}
        if ways:
            self.by = ways.pop() if len(ways) == 1 else None
        self.faults.display(plan.fault)
        self.moves.display(self._rest.get("moves", []))
        others = _OTHER_KEYS | (_SEARCH_OTHER_KEYS if plan.search else {})
        also = [title for key, title in others.items() if key in self._rest]
        if set(self._rest.get("limits", {})) - set(self.limits):
            also.append("more limits")
        self._also.setText(f"Also, from the file: {', '.join(also)}")
        self._also.setVisible(bool(also))

    def _display_numbers(self, plan: Plan) -> None:
        self.counts["seed"].set_value(plan.seed)
        self.counts["repeats"].set_value(plan.repeats)
        if plan.search:
            self.counts["most_trials"].set_value(plan.search.most_trials)
            for field, size in zip(self.between, plan.search.between, strict=True):
                field.set_value(size)
        for name, field in self.lengths.items():
            unit = "s" if getattr(plan, f"{name}_s") else "samples"
            self._length_keys[name] = f"{name}_{unit}"
            field.whole = unit == "samples"
            field.set_unit(unit)
            field.set_value(getattr(plan, f"{name}_{unit}"))
        for key, field in self.limits.items():
            field.set_value(None if (share := getattr(plan.limits, key)) is None else 100 * share)
        self.within.set_value(plan.within_s)
        self.most_hours.set_value(plan.most_hours)
        self.equal_far.set_value(100 * plan.equal_far)

    def plan(self, by: str | None = None) -> Plan:
        """Return the form's plan. With `by`, its leaks and clogs are made that way."""
        faults = self.faults.entries() or [{"kind": "none"}]
        if way := by or self.by:
            faults = [_made_by(entry, way) for entry in faults]
        limits = ["max_far"] if self._is_search else list(self.limits)
        shown: dict[str, Any] = {
            "name": self.name.text(),
            "designs": self.picker.sources,
            "seed": self.counts["seed"].value(),
            "within_s": self.within.value(),
            "most_hours": self.most_hours.value(),
            "fault": faults,
            "moves": self.moves.entries(),
            "limits": self._rest.get("limits", {}) | {key: _share(self.limits[key]) for key in limits},
        }
        shown |= {key: box.isChecked() for key, box in self.switches.items()}
        if self._is_search:
            between = [field.value() for field in self.between]
            shown["search"] = self._rest["search"] | {"between": between}
            shown["search"]["most_trials"] = self.counts["most_trials"].value()
        else:
            shown["repeats"] = self.counts["repeats"].value()
            shown |= {self._length_keys[name]: field.value() for name, field in self.lengths.items()}
        if self.question is Question.COMPARE:
            shown["equal_far"] = _share(self.equal_far)
        plan = load_plan(self._rest | shown)
        if by is None:
            self._drafts[self._is_search] = plan
        return plan
