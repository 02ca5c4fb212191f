"""All that the loop knows of the link: whether it answers, when it last fed the watchdog, and whether "off" arrived."""

import time
from collections.abc import Callable
from typing import TypeVar

from rig.errors import LinkError
from rig.link.device import Device
from rig.safety.dangers import unconfirmed_text

Result = TypeVar("Result")


class LinkHealth:
    def __init__(self, device: Device, report: Callable[..., None]) -> None:
        self._device = device
        self._report = report
        self._timeout_s = device.profile.watchdog.timeout_s
        self._fed_at = 0.0
        self.lost = False
        self.unconfirmed: list[str] = []
        """The outputs that may not be off, though they should be."""

    @property
    def unfed_s(self) -> float:
        return time.monotonic() - self._fed_at

    @property
    def starved(self) -> bool:
        """Whether the device's watchdog has had time to expire."""
        return self.unfed_s > self._timeout_s

    def note_fed(self) -> None:
        self._fed_at = time.monotonic()

    def note_started(self) -> None:
        self.lost = False
        self.unconfirmed = []
        self.note_fed()

    def note_lost(self, text: str) -> None:
        if not self.lost:
            self.lost = True
            self._report("link_lost", text)

    def note_back(self) -> None:
        if self.lost:
            self.lost = False
            self._report("link_back", "the link is back")

    def persist(self, request: Callable[[], Result]) -> Result:
        """Repeat a request for as long as the watchdog time."""
        deadline = time.monotonic() + self._timeout_s
        while True:
            try:
                return request()
            except LinkError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(0.002)

    def turn_off(self, patience_s: float) -> None:
        doubted = bool(self.unconfirmed)
        self.unconfirmed = self._device.make_safe(patience_s)
        if doubted and not self.unconfirmed:
            self._report("safe", "the pumps are now confirmed off", about="outputs")

    def doubt_outputs(self) -> None:
        if not self.unconfirmed:
            self.unconfirmed = list(self._device.profile.channels.outputs)
            self.tell_unconfirmed()

    def tell_unconfirmed(self) -> None:
        if self.unconfirmed:
            self._report("danger", unconfirmed_text(self.unconfirmed), about="outputs")
