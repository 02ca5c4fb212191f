"""Why the rig tripped, and the trips that come from the device, the link and the computer.

Each check on the water words its own trip, in its own file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rig.link.inputs import Inputs


@dataclass(frozen=True)
class Trip:
    """What was `seen`, with its likely causes, and the `remedy`. Programs go by `kind` and `facts`.

    A `mishap` is a failure of the link or the computer, which says nothing about the water.
    """

    kind: str
    seen: str
    remedy: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)
    mishap: bool = False

    def __str__(self) -> str:
        return f"{self.seen}. {self.remedy}" if self.remedy else self.seen

    def during(self, circumstances: Sequence[str]) -> "Trip":
        """Return the trip with what tankrig itself was doing at the time, which may be the cause."""
        if not circumstances:
            return self
        remedy = f"{self.remedy}. " if self.remedy else ""
        return replace(self, remedy=f"{remedy}At the time, {' and '.join(circumstances)}")


def one_of(causes: Sequence[str]) -> str:
    """Word causes that the readings cannot tell apart. Give the likeliest first."""
    return "either " + ", or ".join(causes)


CUT_OFF = Trip(
    "cut_off",
    "the apparatus's own high-level cut-off has acted: a tank is probably fuller than its sensor says",
    "Compare the readings with the rulers",
)
WATCHDOG_EXPIRED = Trip(
    "watchdog",
    "the device's watchdog expired and stopped the pumps: writes probably did not reach it in time",
    "Check the cable, and run `tankrig doctor`",
    mishap=True,
)


def latched(text: str) -> Trip:
    """One from before this connection, of which only the words were kept."""
    return Trip("latched", text)


def open_interlock(inputs: Inputs) -> Trip:
    names = ", ".join(f"'{name}'" for name in inputs.open_interlocks)
    seen = f"interlock {names} is not healthy: its switch has acted, or its wire is broken"
    return Trip("interlock", seen, "Check both", {"interlocks": list(inputs.open_interlocks)})


def jammed(jams: Sequence[str]) -> Trip:
    return Trip("jam", "; ".join(jams))


def log_failed(failure: str) -> Trip:
    return Trip("log", failure, mishap=True)


def _silence(kind: str, what: str, gap_s: float, timeout_s: float, remedy: str) -> Trip:
    seen = f"{what} for {gap_s:.1f} s, longer than the watchdog time of {timeout_s:g} s"
    return Trip(kind, seen, remedy, {"gap_s": round(gap_s, 3)}, mishap=True)


def link_down(gap_s: float, timeout_s: float) -> Trip:
    remedy = "Check the cable and the device's power"
    return _silence("link", "the link was down", gap_s, timeout_s, remedy)


def stalled(gap_s: float, timeout_s: float) -> Trip:
    remedy = "It probably slept or was overloaded: check its power settings, and what else it runs"
    return _silence("stall", "this computer stalled", gap_s, timeout_s, remedy)


def slept(gap_s: float, timeout_s: float) -> Trip:
    remedy = "Turn its sleep off, and leave its lid open. If it did not sleep, its clock was set forward"
    return _silence("sleep", "this computer slept", gap_s, timeout_s, remedy)


def emulator_down(timeout_s: float, error: Exception) -> Trip:
    seen = f"the link was down for over {timeout_s:g} s: {error}"
    return Trip("link", seen, "Check that the emulator is still running", mishap=True)


def late_code(who: str, deadline_s: float) -> Trip:
    """A user's controller, or a user's fault."""
    seen = f"{who} gave no answer within its deadline of {deadline_s:g} s"
    return Trip("deadline", seen, "Make it quicker, or sample less often", {"who": who, "deadline_s": deadline_s})


def fell_silent(silent_s: float) -> Trip:
    seen = f"tankrig fell silent for over {silent_s:g} s while it drove the outputs, so they were turned off"
    remedy = "It was probably suspended, or held up by one long call in a detector, a controller or a library"
    return Trip("silence", seen, remedy, {"silent_s": silent_s}, mishap=True)


DIED = Trip(
    "death",
    "tankrig crashed or was killed while it drove the outputs, so its guardian process turned them off",
    "Check the apparatus",
    mishap=True,
)
GUARDIAN_ENDED = Trip(
    "guardian",
    "the guardian process has ended, so a crash of tankrig would have left the pumps on",
    "Find out what ended it; Start begins a new one",
    mishap=True,
)
