"""Keeps the pumps of an untested apparatus off until a person, or a script, has accepted the risk."""

from collections.abc import Callable

from models.base import InputError
from models.notices import Notice
from rig.loop.rig import Rig


class Consent:
    """Is called before each Start of a station's rig. Each risk is accepted once, and that goes into the log."""

    def __init__(
        self, risk: Callable[[bool], str | None], rig: Rig, accept: bool, confirm: Callable[[str], None] | None
    ) -> None:
        self._risk = risk
        self._rig = rig
        self._accept = accept
        self._confirm = confirm
        self._accepted: str | None = None

    def __call__(self) -> None:
        risk = self._risk(self._rig.allow_unsafe_watchdog)
        if risk in (None, self._accepted):
            return
        if not self._accept:
            if self._confirm is None:
                raise InputError(Notice("untested", "$risk", "do that first, or pass accept_risk=True", risk=risk))
            self._confirm(f"{risk}. Start its pumps all the same?")
        self._accepted = risk
        self._rig.note(f"started although {risk}")
