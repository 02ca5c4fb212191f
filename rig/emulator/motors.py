"""Emulated motor valves, which stay where they are when both lines are off."""

from rig.emulator.memory import Memory
from rig.emulator.quirks import Quirks
from rig.profiles.profile import Profile


class EmulatedMotors:
    """The emulator's motor valves. With both lines on, a motor burns out and never moves again."""

    def __init__(self, profile: Profile, memory: Memory, quirks: Quirks) -> None:
        self._valves = profile.channels.motors
        self._memory = memory
        self._quirks = quirks
        self._rests = {name: 0.0 if name.startswith("leak") else 1.0 for name in self._valves}
        self._openings = dict(self._rests)
        self._burnt_out: set[str] = set()
        self._share_seconds = dict.fromkeys(self._valves, 0.0)
        self._moved_s = 0.0
        self._publish()

    @property
    def shares(self) -> dict[str, float]:
        """How far each is from its rest."""
        return {name: abs(self._rests[name] - opening) for name, opening in self._openings.items()}

    def check_lines(self) -> None:
        for name, valve in self._valves.items():
            if self._memory.raw(valve.open) and self._memory.raw(valve.close):
                self._burnt_out.add(name)

    def move(self, seconds: float) -> None:
        for name, valve in self._valves.items():
            before = self._openings[name]
            if name not in self._burnt_out and name not in self._quirks.jammed:
                direction = bool(self._memory.raw(valve.open)) - bool(self._memory.raw(valve.close))
                self._openings[name] = min(max(round(before + direction * seconds / valve.travel_s, 9), 0.0), 1.0)
            self._share_seconds[name] += seconds * abs(self._rests[name] - (before + self._openings[name]) / 2)
        self._moved_s += seconds
        self._publish()

    def take_mean_shares(self, seconds: float) -> dict[str, float]:
        """Return each valve's mean share over a step of the water, in the first part of which it has moved."""
        still_s = max(seconds - self._moved_s, 0.0)
        means = {
            name: (self._share_seconds[name] + still_s * share) / (self._moved_s + still_s)
            for name, share in self.shares.items()
        }
        self._share_seconds = dict.fromkeys(self._valves, 0.0)
        self._moved_s = 0.0
        return means

    def _publish(self) -> None:
        for name, valve in self._valves.items():
            opening = self._openings[name]
            for switch, at_end in ((valve.closed, opening == 0), (valve.opened, opening == 1)):
                if switch:
                    self._memory.put(switch, switch.pack(switch.active if at_end else 1 - switch.active))
            if valve.position:
                self._memory.put(valve.position, valve.position.encode(opening))
