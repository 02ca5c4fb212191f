"""Motor valves: where each one is, which of its lines to switch on, and whether it has jammed. No I/O.

An opening runs from 0, shut, to 1. A leak valve rests shut and a pipe's valve rests open.
"""

import math
from collections.abc import Mapping, Sequence

from models.plant import VALVE_NAMES
from rig.faults.kinds import VALVE_TITLES
from rig.link.inputs import MotorFeedback
from rig.profiles.channels import MotorValve
from rig.profiles.profile import Profile

LATE_FACTOR = 1.5
"""A valve may take this many times its travel time, and `GRACE_S` more."""
GRACE_S = 1.0
SWITCH_REACH = 0.1
"""How far from its end a limit switch may still be on."""
SEATING = 0.03
"""How far a valve with no switch is driven on, once its potentiometer is at the end."""
MOST_MOVES = 6
_INSTANT_S = 0.002


class Motor:
    """One motor valve. `direction` is 1 to open, -1 to close and 0 for off. `opening` is None while unknown."""

    def __init__(self, name: str, valve: MotorValve) -> None:
        self.index = VALVE_NAMES.index(name)
        self.title = VALVE_TITLES[self.index]
        self.rest = 0.0 if name.startswith("leak") else 1.0
        self.target = self.rest
        self.opening: float | None = None
        self.arrived = False
        self.held_share = 0.0  # where it last arrived
        self.jam: str | None = None
        self.direction = 0
        self._name = name
        self._valve = valve
        self._feedback = MotorFeedback(None, None, None)
        self._running = 0  # as the device has confirmed
        self._may_be_running = 0
        self._begin_move()

    def _begin_move(self) -> None:
        self.arrived = False
        self._moves = 0
        self._was_timed = False
        self._driven_s = self._seated_s = self._stalled_s = 0.0
        self._stalled_at = self.opening

    def aim(self, share: float) -> None:
        """Set the target to a fault's size, where 0 is the valve's rest."""
        target = abs(self.rest - share)
        if target != self.target:
            self.target = target
            self._begin_move()

    def try_again(self) -> None:
        self.jam = None
        self._begin_move()

    def lose_track(self) -> None:
        """Forget a timed position, since after a gap in the link nobody knows how long a line was on."""
        if self._may_be_running and self._valve.position is None:
            self.opening = None
            self._was_timed = False

    def note_lines(self, direction: int) -> None:
        """Note that the device has confirmed these lines."""
        self._running = self._may_be_running = direction

    @property
    def share(self) -> float:
        return 0.0 if self.opening is None else round(abs(self.rest - self.opening), 4)

    @property
    def stop_in_s(self) -> float:
        """The seconds until the line must go off, for a position between the ends."""
        if not self._running or self.opening is None or self.target in (0, 1):
            return math.inf
        return max((self.target - self.opening) * self._running, 0.0) * self._valve.travel_s

    def observe(self, feedback: MotorFeedback, elapsed_s: float) -> None:
        self._feedback = feedback
        if self._running:
            self._driven_s += elapsed_s
            self._stalled_s += elapsed_s
            self._seated_s += elapsed_s if self._is_near(self.target) else 0.0
        if self.arrived and self._has_slipped():
            self.opening = None
            self._begin_move()
        if not self.arrived:
            self._locate(elapsed_s)
            self.jam = self.jam or self._jam()

    def _switch_at(self, end: float) -> bool | None:
        return {0.0: self._feedback.closed, 1.0: self._feedback.opened}.get(end)

    def _is_near(self, opening: float, tolerances: int = 1) -> bool:
        position = self._feedback.position
        return position is not None and abs(position - opening) <= tolerances * self._valve.tolerance

    def _has_slipped(self) -> bool:
        if self._switch_at(self.target) is not None:
            return not self._switch_at(self.target)
        if self._feedback.position is not None:
            return not self._is_near(self.target, tolerances=3)
        return any(self._switch_at(end) and abs(self.target - end) > SWITCH_REACH for end in (0.0, 1.0))

    def _locate(self, elapsed_s: float) -> None:
        position = self._feedback.position
        if position is not None:
            self.opening = min(max(position, 0.0), 1.0) if math.isfinite(position) else None
            return
        if self.opening is not None:
            self.opening = min(max(self.opening + self._running * elapsed_s / self._valve.travel_s, 0.0), 1.0)
        for end, towards in ((0.0, -1), (1.0, 1)):
            if self._switch_at(end) and (self.opening is None or self._running == towards):
                self.opening = end

    def _jam(self) -> str | None:
        valve = self._valve
        feedback = self._feedback
        if feedback.opened and feedback.closed:
            return f"both of its limit switches are on; check them, and `active` in channels.{self._name}"
        if feedback.position is not None and not -0.25 <= feedback.position <= 1.25:
            return f"its position reads {feedback.position:.2f}; check channels.{self._name}.position"
        advice = f"check the valve, its power and channels.{self._name}"
        if self._driven_s > LATE_FACTOR * valve.travel_s + GRACE_S or self._moves > MOST_MOVES:
            return f"it has not arrived after {self._driven_s:.1f} s; {advice}"
        if self.opening is None or not self._running:
            return None
        if feedback.position is None:
            start = 0.0 if self._running > 0 else 1.0
            stuck = self._switch_at(start) and abs(self.opening - start) > SWITCH_REACH + GRACE_S / valve.travel_s
            return f"it does not leave its limit switch; {advice}" if stuck else None
        if self._stalled_at is None or (self.opening - self._stalled_at) * self._running > 2 * valve.tolerance:
            self._stalled_at = self.opening
            self._stalled_s = 0.0
        if self._stalled_s > GRACE_S + LATE_FACTOR * (2 * valve.tolerance + SWITCH_REACH) * valve.travel_s:
            return f"it does not follow its motor, and is {100 * self.opening:.0f} % open; {advice}"
        return None

    def steer(self) -> int:
        """Return the line to switch on. Between one and the other there is always a confirmed write with both off."""
        wanted = 0 if self.jam or self.arrived else self._wanted()
        if not (wanted or self._may_be_running or self.jam or self.arrived):
            self._arrive()
        self.direction = 0 if wanted == -self._may_be_running else wanted
        if self.direction and not self._may_be_running:
            self._may_be_running = self.direction
            self._moves += 1
        return self.direction

    def _arrive(self) -> None:
        if self._has_slipped():
            self.jam = f"it does not leave its limit switch; check the valve, its power and channels.{self._name}"
            return
        self.arrived = True
        if self.target in (0, 1):
            self.opening = self.target
        self.held_share = self.share

    def _wanted(self) -> int:
        if self.target in (0, 1):
            return 0 if self._is_at_end() else round(2 * self.target - 1)
        if self.opening is None:
            return round(2 * self.rest - 1)  # to find itself at a limit switch
        error = self.target - self.opening
        is_measured = self._feedback.position is not None
        least_step = _INSTANT_S / self._valve.travel_s
        if self._running:
            if error * self._running > (self._valve.tolerance / 10 if is_measured else least_step):
                return self._running
            self._was_timed = not is_measured and self.opening not in (0, 1)
            return 0
        if self._was_timed:
            return 0  # a second try would be timed no better
        near_enough = least_step
        if self._moves and is_measured:
            # A motor that coasts cannot make very small steps.
            near_enough = self._valve.tolerance * (1 if self._moves < MOST_MOVES / 2 else 2.5)
        return 0 if abs(error) <= near_enough else round(math.copysign(1, error))

    def _is_at_end(self) -> bool:
        if (switch := self._switch_at(self.target)) is not None:
            return switch
        seating_s = (self._valve.tolerance + SEATING) * self._valve.travel_s
        return self._is_near(self.target) and (not self._moves or self._seated_s >= seating_s)


class Motors:
    """All of a profile's motor valves. False if it has none."""

    def __init__(self, profile: Profile) -> None:
        self._motors = {name: Motor(name, valve) for name, valve in profile.channels.motors.items()}

    def __bool__(self) -> bool:
        return bool(self._motors)

    def aim(self, shares: Sequence[float]) -> None:
        for motor in self._motors.values():
            motor.aim(shares[motor.index])

    def observe(self, feedback: Mapping[str, MotorFeedback], elapsed_s: float) -> None:
        for name, motor in self._motors.items():
            motor.observe(feedback[name], elapsed_s)

    def steer(self) -> dict[str, int]:
        return {name: motor.steer() for name, motor in self._motors.items()}

    def note_lines(self, directions: Mapping[str, int]) -> None:
        for name, motor in self._motors.items():
            motor.note_lines(directions.get(name, 0))

    def lose_track(self) -> None:
        for motor in self._motors.values():
            motor.lose_track()

    def try_again(self) -> None:
        for motor in self._motors.values():
            motor.try_again()

    @property
    def shares(self) -> list[float]:
        """How far each valve is from its rest, in the order of VALVE_NAMES."""
        return [self._motors[name].share if name in self._motors else 0.0 for name in VALVE_NAMES]

    @property
    def travelling(self) -> bool:
        return any(not motor.arrived and not motor.jam for motor in self._motors.values())

    @property
    def held_shares(self) -> list[float]:
        """Where each valve last arrived. Its fault begins and ends then, as a manual one does when it is confirmed."""
        return [self._motors[name].held_share if name in self._motors else 0.0 for name in VALVE_NAMES]

    @property
    def stop_in_s(self) -> float:
        return min((motor.stop_in_s for motor in self._motors.values()), default=math.inf)

    @property
    def jams(self) -> list[str]:
        return [f"{motor.title} is jammed: {motor.jam}" for motor in self._motors.values() if motor.jam]

    @property
    def astray(self) -> list[str]:
        """What is not known to be so, for each valve that should be at rest."""
        away = (motor for motor in self._motors.values() if not motor.arrived or motor.target != motor.rest)
        return [f"{motor.title} is {'open' if motor.rest else 'closed'}" for motor in away]
