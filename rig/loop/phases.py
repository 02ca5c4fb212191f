"""The loop's states, and the only ways from one to another."""

import enum

from rig.events import State


class Phase(enum.Enum):
    """The `state` that users see, whether every poll `writes` the outputs, and whether the loop `samples`."""

    LISTENING = State.IDLE, False, False
    HOLDING_OFF = State.IDLE, True, False
    LATCHED = State.TRIPPED, False, False
    LATCHED_HOLDING_OFF = State.TRIPPED, True, False
    STARTING = State.IDLE, True, True
    RUNNING = State.RUNNING, True, True
    STOPPED = State.STOPPED, True, True
    TRIPPED = State.TRIPPED, True, True
    CLOSED = State.CLOSED, False, False

    def __init__(self, state: State, writes: bool, samples: bool) -> None:
        self.state = state
        self.writes = writes
        self.samples = samples

    def after(self, transition: "Transition") -> "Phase":
        if transition == Transition.CLOSE:
            return Phase.CLOSED
        if transition not in TRANSITIONS[self]:
            raise RuntimeError(f"{transition.name} is not possible in {self.name}")
        return TRANSITIONS[self][transition]


class Transition(enum.Enum):
    ARM = enum.auto()
    """The first half of Start. From here on a failure must leave the outputs off."""
    START = enum.auto()
    STOP = enum.auto()
    TRIP = enum.auto()
    ACKNOWLEDGE = enum.auto()
    CLOSE = enum.auto()


# STOP is legal in every open phase, and always leads to one that writes: a first write may start a watchdog.
TRANSITIONS: dict[Phase, dict[Transition, Phase]] = {
    Phase.LISTENING: {Transition.STOP: Phase.HOLDING_OFF, Transition.ARM: Phase.STARTING},
    Phase.HOLDING_OFF: {Transition.STOP: Phase.HOLDING_OFF, Transition.ARM: Phase.STARTING},
    Phase.LATCHED: {Transition.STOP: Phase.LATCHED_HOLDING_OFF, Transition.ACKNOWLEDGE: Phase.LISTENING},
    Phase.LATCHED_HOLDING_OFF: {Transition.STOP: Phase.LATCHED_HOLDING_OFF, Transition.ACKNOWLEDGE: Phase.HOLDING_OFF},
    Phase.STARTING: {
        Transition.STOP: Phase.STOPPED,
        Transition.ARM: Phase.STARTING,
        Transition.START: Phase.RUNNING,
        Transition.TRIP: Phase.TRIPPED,
    },
    Phase.RUNNING: {Transition.STOP: Phase.STOPPED, Transition.TRIP: Phase.TRIPPED},
    Phase.STOPPED: {
        Transition.STOP: Phase.STOPPED,
        Transition.ARM: Phase.STOPPED,
        Transition.START: Phase.RUNNING,
        Transition.TRIP: Phase.TRIPPED,
    },
    Phase.TRIPPED: {Transition.STOP: Phase.TRIPPED, Transition.ACKNOWLEDGE: Phase.STOPPED},
    Phase.CLOSED: {},
}
