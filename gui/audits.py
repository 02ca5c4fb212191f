"""Each design's latest audit on fresh data, remembered between starts of the app."""

import zlib
from datetime import date
from typing import NamedTuple

from designs.design import Design
from designs.general.checks import Audit
from gui.settings import Settings
from rig.stations.record import now


class LastAudit(NamedTuple):
    time: str
    passed: bool
    verdict: str


def _key(design: Design) -> str:
    """By its content, so that another design of the same name inherits nothing."""
    return f"audits/{zlib.crc32(design.model_dump_json().encode()):08x}"


class Audits:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._keys: dict[int, tuple[Design, str]] = {}

    def _known_key(self, design: Design) -> str:
        """It is asked for at every refresh, and a design is large."""
        if id(design) not in self._keys:
            self._keys[id(design)] = design, _key(design)
        return self._keys[id(design)][1]

    def keep(self, design: Design, audit: Audit, time: str | None = None) -> None:
        """Unless a later one is known."""
        last = LastAudit(time or now(), audit.passed, audit.verdict)
        if (known := self.latest(design)) is None or known.time <= last.time:
            self._settings.set(self._known_key(design), last)

    def latest(self, design: Design) -> LastAudit | None:
        stored = self._settings.get(self._known_key(design), [])
        return LastAudit(*stored) if list(map(type, stored)) == [str, bool, str] else None

    def of_today(self, design: Design) -> LastAudit | None:
        last = self.latest(design)
        return last if last and last.time.startswith(date.today().isoformat()) else None
