"""Which controller has the pumps, and the built-in one's tuning. It lasts until the apparatus is disconnected."""

from pathlib import Path

import numpy as np
from qtpy import QtWidgets as W

from gui.parts.files import choose_file
from gui.parts.numbers import NumberField
from gui.parts.widgets import add_action, button, label, menu_button, one_line, row, show_elided
from gui.session import Session
from models.base import InputError
from rig.loop.controller import Controller, PIController, controller_name
from rig.loop.rig import Rig
from rig.own_code import controllers_in, own_controller
from rig.profiles.profile import PerLoop
from rig.profiles.storage import revised

# By the profile's key: the title, the field's range and unit, and the tooltip.
_SETTINGS = {
    "gain_cm2s": (
        "Gain",
        (0.001, 1000, "cm²/s"),
        "The flow taken away for each cm that the level rises. More holds the level better against a leak, and is "
        "noisier. It hardly speeds up a step unless the weight is above 0.",
    ),
    "integral_time_s": (
        "Integral time",
        (0.1, 100_000, "s"),
        "How slowly a lasting error is worked off. Less is quicker, and may swing.",
    ),
    "setpoint_weight": (
        "Set-point weight",
        (0, 1, ""),
        "How much of the gain acts on a new set point. 0 gives no kick. 1 is quickest, and may overshoot.",
    ),
}


class ControllerForm(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._sources: list[str] = []  # chosen by hand, and never saved
        self._twins: tuple[Controller, Controller] | None = None
        self.choice = menu_button("Controller", self._fill)
        self.name = one_line()
        self.fields: dict[str, list[NumberField]] = {}
        self.keep = button("Keep", self._keep)
        self.keep.setToolTip("Writes this tuning into the apparatus's profile, for every later run and campaign.")
        self.tune = button("A&pply", self._tune)
        grid = W.QGridLayout(self)
        grid.setContentsMargins(8, 6, 8, 6)
        grid.setSpacing(4)
        for tank in (1, 2):
            grid.addWidget(label(f"Tank {tank}", wrap=False), tank, 0)
        for place, (key, (title, (low, high, unit), tip)) in enumerate(_SETTINGS.items(), 1):
            grid.addWidget(label(title, wrap=False), 0, place)
            self.fields[key] = [NumberField(None, low, high, unit, 3) for _ in range(2)]
            for tank, field in enumerate(self.fields[key], 1):
                field.setAccessibleName(f"{title} of tank {tank}")
                field.setToolTip(tip)
                field.returnPressed.connect(self._tune)
                grid.addWidget(field, tank, place)
        grid.addLayout(row(self.choice, self.name, self.keep, self.tune, grow=self.name), 3, 0, 1, 4)

    def _fill(self, menu: W.QMenu) -> None:
        add_action(menu, "The built-in PI", lambda: self._session.command(lambda rig: rig.set_controller(None)))
        for source in self._sources:
            add_action(menu, Path(source).name, lambda source=source: self._use(source))  # type: ignore[misc]
        menu.addSeparator()
        add_action(menu, "From a file…", self._browse)

    def _browse(self) -> None:
        def offer(path: Path, names: list[str]) -> None:
            if not names:
                raise InputError(f"{path}: holds no controller; see the manual's page on control")
            sources = [f"{path}:{name}" for name in names]
            self._sources = list(dict.fromkeys(sources + self._sources))
            if len(sources) == 1:
                self._use(sources[0])
            else:
                self._session.told.emit("info", f"{path.name} holds {len(names)}. Choose one under Controller.")

        def read(path: Path) -> None:
            self._session.begin(
                "Reading the file", lambda _: controllers_in(path), lambda names: offer(path, names), disposable=True
            )

        choose_file(self, "Choose a controller", self._session.folder, "Python (*.py)", read)

    def _use(self, source: str) -> None:
        """Load a controller and give it the pumps. The file is read off the window's thread, which STOP needs."""
        session = self._session
        profile = session.keeper.connected().profile

        def use(twins: tuple[Controller, Controller]) -> None:
            self._twins = twins
            session.command(lambda rig: rig.set_controller(twins[0]))

        session.begin(
            "Loading the controller",
            lambda _: (own_controller(source, profile), own_controller(source, profile)),
            use,
            disposable=True,
        )

    def stand_in(self, rig: Rig) -> Controller | None:
        """Return an unused twin of the user's controller that has the pumps, for a preview."""
        return self._twins[1] if self._twins and self._twins[0] is rig.controller else None

    def _typed(self) -> dict[str, PerLoop]:
        pairs = {key: (first.value(), second.value()) for key, (first, second) in self.fields.items()}
        self._session.lock.check(**pairs)
        return {key: pair[0] if pair[0] == pair[1] else pair for key, pair in pairs.items()}

    def _tune(self) -> None:
        settings = self._typed()
        self._session.command(lambda rig: rig.set_controller(PIController(rig.profile, **settings)))

    def _keep(self) -> None:
        settings = self._typed()
        station = self._session.keeper.chosen()

        def keep(rig: Rig) -> None:
            rig.set_controller(PIController(rig.profile, **settings))
            rig.profile = revised(rig.profile, controller=settings)
            station.reload()
            station.use_profile(revised(station.profile, controller=settings), "controller tuned")

        self._session.command(keep)

    def refresh(self) -> None:
        if (rig := self._session.rig) is None:
            return
        controller = rig.controller
        built_in = isinstance(controller, PIController)
        settings = controller.settings if isinstance(controller, PIController) else rig.profile.controller
        pending = False
        for key, fields in self.fields.items():
            for field, value in zip(fields, np.broadcast_to(getattr(settings, key), 2), strict=True):
                if not field.text() and not field.hasFocus():
                    field.set_value(value)
                field.show_live(value)
                field.setEnabled(built_in)
                pending |= field.pending
        kept = settings == rig.profile.controller
        self.tune.setEnabled(built_in)
        self.keep.setEnabled(built_in and (pending or not kept) and not self._session.lock.is_on)
        name = controller_name(controller) if kept else "PI, tuned for now"
        show_elided(self.name, "Not applied yet" if built_in and pending else name)
