"""From healthy data to a fitted model and audited detectors."""

from dataclasses import dataclass
from pathlib import Path

from qtpy import QtWidgets as W
from qtpy.QtGui import QFontDatabase

from designs.design import Design, storable
from designs.general.checks import Audit
from designs.schemes import SCHEME_TABLE, SCHEMES
from gui.parts.files import LOG_FILES, choose_file, choose_folder, choose_new_file, open_outside
from gui.parts.findings import FindingsList
from gui.parts.numbers import NumberField
from gui.parts.widgets import Table, button, check, choice, column, group, holder, label, row, side_by_side
from gui.session import Session
from gui.tasks import Task
from gui.views.design.overview import Overview
from gui.views.design.residuals import ResidualPlots
from gui.wording import in_app_words
from models.base import Array, InputError
from models.fitting import Fit
from models.notices import the_detector
from rig.control.linear_model import linear_model
from rig.events import State
from rig.loop.rig import Rig
from rig.procedures import designing, recording
from rig.procedures.commissioning import DEFAULT_SCHEMES, Commissioning, reopened_commissioning
from rig.profiles.profile import Profile
from rig.profiles.storage import save_profile
from rig.reports import tables
from rig.runs.run import Run, load_run
from rig.stations.places import STATIONS, data_folders
from rig.stations.station import Station

_FIRST_HINT = "Commission the rig under Set up, or add healthy data and press Design."
_SCHEMES_KEY = (
    "leak suits most uses. GLRT is the classical test, with no guarantee. DR1 is most sensitive in one direction, and "
    "DR2 in all. U takes the noise as unbounded, B as bounded, and alpha as having one peak."
)
_SENSORS = {
    "as the scheme": None,
    "h1, h2, h3": ("h1", "h2", "h3"),
    "h1, h3": ("h1", "h3"),
    "h1, h2": ("h1", "h2"),
    "h2, h3": ("h2", "h3"),
}


@dataclass(frozen=True, eq=False)
class _Made:
    design: Design
    file: Path
    audit: Audit
    residuals: dict[str, Array]


def _last_commissioning(station: Station) -> Path | None:
    """Find the newest commissioning that got as far as its report, also in an earlier data folder."""
    places = [each / STATIONS / station.name for each in data_folders()]
    reports = [report for place in places for report in place.glob("commissioning/*/report.html")]
    return max((report.parent for report in reports), key=lambda folder: folder.name, default=None)


def _made_by(result: Commissioning, station: Station) -> list[_Made]:
    return [
        _Made(design, station.keep(design), audit, designing.residuals(design, result.runs[2:]))
        for design, audit in zip(result.designs, result.audits, strict=True)
    ]


class DesignView(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.runs = list[Run]()
        self.made = list[_Made]()
        self._fitted: Profile | None = None
        self._report: Path | None = None
        self._station = session.station
        self._looked_back = False
        self.overview = Overview(session)
        self.pages = W.QTabWidget()
        self.samples = NumberField(2000, 100, 1_000_000, "samples")
        self.tour = check("with a tour", True)
        self.samples.step = 100
        self.record = button("Start &recording", self._record)
        self._length = label(wrap=False, name="hint")
        self._run_list = W.QListWidget(accessibleName="Healthy runs")
        self._run_list.setFixedHeight(3 * self.fontMetrics().height() + 6)
        self.schemes = {name: check(name, name in DEFAULT_SCHEMES) for name in SCHEMES}
        self.far = NumberField(5, 0.01, 50, "%", 2)
        self.sensors = choice(list(_SENSORS))
        self.window_samples = NumberField(None, 2, 200, "samples", empty="as the scheme")
        self.identify = button("&Identify the model", self._identify)
        self.make = button("&Design", self._design, "main")
        self.table = Table("Designs", 5)
        self.plots = ResidualPlots()
        self.fit = Table("Fitted model")
        self.remarks = FindingsList("Remarks on the designs")
        self.remarks.display([_FIRST_HINT])
        self.apply = button("&Apply to the rig", self._apply, "main")
        self.apply.setToolTip("Adds the chosen design to those that watch. Remove any under Operate, with Detectors.")
        self.watching = label(name="hint")
        self.save = button("&Save…", self._save)
        self._open_report = button("Open report", lambda: self._report and open_outside(self._report))
        self._fit_text = label(name="hint")
        self._save_profile = button("Save the fitted profile…", self._save_fitted)
        self._save_model = button("Save the model…", self._save_linear_model)
        self._save_model.setToolTip("The linear model, for MATLAB or python-control.")
        self._matrices = W.QPlainTextEdit(readOnly=True, accessibleName="Linear model", tabChangesFocus=True)
        self._matrices.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.results = W.QTabWidget()
        self._lay_out()
        self.table.currentCellChanged.connect(lambda line, *_: self._select(line))
        inputs = {"samples": self.samples, "tour": self.tour, "far": self.far, "window": self.window_samples}
        session.settings.keep("design", **inputs, sensors=self.sensors, **self.schemes)
        session.refreshed.connect(self._refresh)

    def _lay_out(self) -> None:
        adding = row(
            button("Add a run…", self._add_run), button("Add a log file…", self._add_log), button("Clear", self._clear)
        )
        data = column(row(self.samples, self.tour, self._length, None), self.record, self._run_list, adding)
        self.samples.setAccessibleName("Samples to record")
        grid = W.QGridLayout()
        for index, (name, box) in enumerate(
            sorted(self.schemes.items(), key=lambda pair: pair[0] not in ("leak", "GLRT"))
        ):
            grid.addWidget(box, *(divmod(index + 2, 4) if index > 1 else (0, index)))
            box.setToolTip(SCHEME_TABLE[name].description)
        options = row("Sensors", self.sensors, "Window", self.window_samples, None)
        detectors = column(
            grid, label(_SCHEMES_KEY, name="hint"), options, row("Tolerance", self.far, None, self.identify, self.make)
        )
        controls = column(group("Healthy data", data), group("Schemes", detectors), None)
        actions = row(self.watching, self._open_report, self.save, self.apply, grow=self.watching)
        self.details = W.QTabWidget(documentMode=True)
        for title, page in (("Residuals", self.plots), ("Audit", self.plots.checks), ("Remarks", self.remarks)):
            self.details.addTab(page, title)
        self.results.addTab(holder(column(self.table, actions, self.details, grow=self.details), 6), "Detectors")
        saving = row(self._fit_text, self._save_model, self._save_profile, grow=self._fit_text)
        fitted = column(row(self.fit, self._matrices), saving)
        self.results.addTab(holder(fitted, 6), "Model")
        self.pages.addTab(self.overview, "What is watching")
        self.pages.addTab(holder(row(side_by_side(controls, self.results, 420)), 4), "Make and compare detectors")
        self.setLayout(row(self.pages))
        self.layout().setContentsMargins(0, 2, 0, 0)

    def audit_now(self) -> None:
        self.pages.setCurrentWidget(self.overview)
        self.overview.audit_now()

    def _add(self, runs: list[Run]) -> None:
        self.runs = [*self.runs, *runs]
        self._fitted = None
        self._run_list.addItems(
            [f"{Path(run.name).name}: {len(run)} samples from {run.info.apparatus}" for run in runs]
        )

    def _clear(self) -> None:
        self.runs = []
        self._fitted = None
        self._run_list.clear()

    def _open(self, path: Path) -> None:
        def work(task: Task) -> list[Run]:
            runs = designing.open_runs(path)
            runs[0].healthy_series()
            return runs

        self._session.begin("Reading", work, self._add, disposable=True)

    def _add_run(self) -> None:
        choose_folder(self, "Choose a healthy run", self._session.folder / "runs", self._open)

    def _add_log(self) -> None:
        choose_file(self, "Choose a healthy log", self._session.folder, LOG_FILES, self._open)

    def _record(self) -> None:
        keeper = self._session.keeper
        samples = self.samples.value()
        touring = self.tour.isChecked()

        def work(task: Task) -> list[Run]:
            self._session.ask_before_pumping(task, "Recording")
            with keeper.lent() as rig, recording.HealthyRig(rig) as healthy:
                healthy.settle(progress=task.progress)
                folder = keeper.chosen().new_path("runs", "tour" if touring else "healthy")
                if touring:
                    healthy.score(folder)
                    recording.tour(rig, samples, progress=task.progress)
                else:
                    healthy.record(samples, "Holding the set point", task.progress, folder)
            return [load_run(folder)]

        self._session.begin("Recording", work, self._add, uses_rig=True, loss="What is recorded stays as a run.")

    def _identify(self) -> None:
        runs = self.runs

        def show(result: tuple[Profile, Fit]) -> None:
            self._show_fit(*result)
            self.results.setCurrentIndex(1)

        self._session.begin("Identifying", lambda _: designing.identify(runs), show, disposable=True)

    def _show_fit(self, profile: Profile, fit: Fit) -> None:
        self._fitted = profile
        self.fit.display(tables.fit_table(fit))
        self._fit_text.setText("\n".join([tables.fit_text(fit), *(f"⚠ {in_app_words(text)}" for text in fit.warnings)]))
        self._matrices.setPlainText(linear_model(profile).text)

    def _design(self) -> None:
        if not (schemes := [name for name, box in self.schemes.items() if box.isChecked()]):
            raise InputError("tick at least one scheme")
        far = self.far.value() / 100
        runs = self.runs
        fitted = self._fitted
        sensors = _SENSORS[self.sensors.currentText()]
        window = self.window_samples.value()
        station = self._session.keeper.chosen()

        def work(task: Task) -> tuple[list[_Made], list[str]]:
            made = []
            warnings = []
            for done, scheme in enumerate(schemes):
                task.progress(scheme, done, len(schemes))
                # `leak` fits its own model, on samples that it keeps apart from its calibration.
                profile = None if scheme == "leak" else fitted
                design = designing.design_detector(
                    runs, scheme, far=far, sensors=sensors, window=window, profile=profile
                )
                file = station.keep(design)
                made.append(_Made(design, file, designing.audit(design, runs), designing.residuals(design, runs)))
                warnings += [
                    f"⚠ For {the_detector(scheme)}: {in_app_words(text)}"
                    for text in designing.design_warnings(design, runs)
                ]
            return made, ["Audited on the data that they were made from.", *warnings]

        self._report = None
        self._session.begin("Designing", work, lambda result: self._show(*result), disposable=True)

    def _look_back(self, station: Station) -> None:
        """Read the last commissioning, when it is first wanted."""
        self._looked_back = True
        if (folder := _last_commissioning(station)) is None:
            return

        def show(result: Commissioning) -> None:
            if self._session.station is not station or self.overview.commissioning:
                return
            if self.runs or self.made:  # the operator has begun work of their own meanwhile
                self.overview.show_commissioning(result)
            else:
                self.show_commissioning(result)

        title = "Reading the last commissioning"
        self._session.begin(title, lambda _: reopened_commissioning(folder), show, disposable=True)

    def show_commissioning(self, result: Commissioning) -> None:
        self._looked_back = True
        self.overview.show_commissioning(result)
        self._clear()
        self._add(list(result.runs[:2]))
        self._show_fit(result.profile, result.fit)
        self._report = result.folder / "report.html"
        made = _made_by(result, self._session.keeper.chosen())
        self._show(made, ["Audited on fresh healthy data.", *(f"⚠ {in_app_words(text)}" for text in result.warnings)])

    def _show(self, made: list[_Made], remarks: list[str]) -> None:
        self.made = made
        header = ["Detector", "Audit", "Guaranteed FAR", "Smallest leak: tank 1", "Tank 2", "Tank 3", "Window"]
        rows = [
            [name, "✓ passed" if each.audit.passed else "✖ FAILED", *results, window]
            for each, (name, _, window, *results) in zip(
                made, tables.designs_table([e.design for e in made]).rows, strict=True
            )
        ]
        tones = {(line, 1): "error" for line, each in enumerate(made) if not each.audit.passed}
        self.table.display(tables.TextTable(header, rows), tones)
        self.table.selectRow(0)
        self._select(0)
        self.remarks.display(remarks)
        self.details.setTabText(2, f"Remarks ({len(remarks)})")
        self.details.setCurrentIndex(2 if len(remarks) > 1 else 0)
        self.results.setCurrentIndex(0)

    def _select(self, line: int) -> None:
        if 0 <= line < len(self.made):
            self.plots.display(self.made[line].residuals, self.made[line].audit)

    def _chosen(self) -> _Made:
        return self.made[min(max(self.table.currentRow(), 0), len(self.made) - 1)]

    def _apply(self) -> None:
        session = self._session
        chosen = self._chosen()

        def apply(rig: Rig) -> None:
            before = [each.name for each in rig.detectors]
            session.keeper.add_design(chosen.design, chosen.file)
            after = [each.name for each in rig.detectors]
            was = f"Before, it was {the_detector(*before)}." if before else "Before, nothing was."
            session.post(lambda: session.told.emit("calm", f"Now watching: {the_detector(*after)}. {was}"))

        session.command(apply)

    def _save(self) -> None:
        design = self._chosen().design
        suggested = self._session.folder / design.name
        choose_new_file(
            self, f"Save {design.name}", suggested, {"json": "Design"}, lambda p: design.save(p, overwrite=True)
        )

    def _save_fitted(self) -> None:
        if profile := self._fitted:
            suggested = self._session.folder / "fitted"
            kinds = {"toml": "Profile"}
            choose_new_file(
                self, "Save the profile", suggested, kinds, lambda p: save_profile(profile, p, overwrite=True)
            )

    def _save_linear_model(self) -> None:
        model = linear_model(self._fitted or self._session.keeper.chosen().profile)
        kinds = {"mat": "MATLAB", "json": "JSON"}
        suggested = self._session.folder / "model"
        choose_new_file(self, "Save the model", suggested, kinds, lambda path: model.save(path, overwrite=True))

    def _forget(self) -> None:
        """What was made for one apparatus must not be one click from another."""
        self._clear()
        self.made = []
        self._looked_back = False
        self.overview.show_commissioning(None)
        self._report = None
        self.table.display(tables.TextTable([], []))
        self.fit.display(tables.TextTable([], []))
        self.plots.clear()
        self._matrices.clear()
        self._fit_text.clear()
        self.remarks.display([_FIRST_HINT])

    def _refresh(self) -> None:
        if self._session.station is not self._station:
            self._station = self._session.station
            self._forget()
        if not self.isVisible():
            return
        session = self._session
        if session.station and not self._looked_back:
            self._look_back(session.station)
        self.overview.refresh()
        free = session.state != State.CLOSED and not session.rig_task
        may_apply = free and self.made and not session.lock.is_on
        names = [f'"{each.name}"' for each in session.rig.detectors] if session.rig else []
        is_new = may_apply and session.rig and self._chosen().design not in storable(session.rig.detectors)
        added = f' Applying adds "{self._chosen().design.name}".' if is_new else ""
        self.watching.setText(f"Watching now: {', '.join(names) or 'nothing'}.{added}")
        enabled = {self.record: free, self.identify: self.runs, self.make: self.runs, self.save: self.made}
        for control, wanted in (enabled | {self.apply: may_apply, self._save_profile: self._fitted}).items():
            control.setEnabled(bool(wanted))
        self._open_report.setVisible(self._report is not None)
        if session.rig and self.samples.valid:
            self._length.setText(
                f"{tables.duration(self.samples.value() * session.rig.profile.controller.period_s)} of rig time"
            )
