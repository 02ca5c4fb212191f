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

    def after(self, move: "Move") -> "Phase":
        if move == Move.CLOSE:
            return Phase.CLOSED
        if move not in TRANSITIONS[self]:
            raise RuntimeError(f"{move.name} is not possible in {self.name}")
        return TRANSITIONS[self][move]


class Move(enum.Enum):
    ARM = enum.auto()
    """The first half of Start. From here on a failure must leave the outputs off."""
    START = enum.auto()
    STOP = enum.auto()
    TRIP = enum.auto()
    ACKNOWLEDGE = enum.auto()
    CLOSE = enum.auto()


# STOP is legal in every open phase, and always leads to one that writes: a first write may start a watchdog.
TRANSITIONS: dict[Phase, dict[Move, Phase]] = {
    Phase.LISTENING: {Move.STOP: Phase.HOLDING_OFF, Move.ARM: Phase.STARTING},
    Phase.HOLDING_OFF: {Move.STOP: Phase.HOLDING_OFF, Move.ARM: Phase.STARTING},
    Phase.LATCHED: {Move.STOP: Phase.LATCHED_HOLDING_OFF, Move.ACKNOWLEDGE: Phase.LISTENING},
    Phase.LATCHED_HOLDING_OFF: {Move.STOP: Phase.LATCHED_HOLDING_OFF, Move.ACKNOWLEDGE: Phase.HOLDING_OFF},
    Phase.STARTING: {
        Move.STOP: Phase.STOPPED,
        Move.ARM: Phase.STARTING,
        Move.START: Phase.RUNNING,
        Move.TRIP: Phase.TRIPPED,
    },
    Phase.RUNNING: {Move.STOP: Phase.STOPPED, Move.TRIP: Phase.TRIPPED},
    Phase.STOPPED: {
        Move.STOP: Phase.STOPPED,
        Move.ARM: Phase.STOPPED,
        Move.START: Phase.RUNNING,
        Move.TRIP: Phase.TRIPPED,
    },
    Phase.TRIPPED: {Move.STOP: Phase.TRIPPED, Move.ACKNOWLEDGE: Phase.STOPPED},
    Phase.CLOSED: {},
}
