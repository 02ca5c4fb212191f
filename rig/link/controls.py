"""The emulator's own holding registers: identity, lock-step, resets and the operator's hands."""

import contextlib
import enum
from collections.abc import Sequence

import numpy as np

from models.base import Array
from models.plant import Valves
from rig.errors import LinkError, RefusedError
from rig.link.modbus import ModbusLink, retried
from rig.profiles.channels import Span
from rig.profiles.profile import NOISE_FAMILIES, NoiseFamily, Profile

MAGIC = [0x544B, 0x5247]  # "TKRG"
CONTROL_SIZE = 40
VALVE_CLOCK = 9
"""The offset of a clock in ms. In lock-step, motor valves move by as much as it is advanced, and only then."""


class Register(enum.IntEnum):
    """Offsets from the block's first address. Values of several words put the high word first."""

    MAGIC = 0  # two words. A device without them is treated as hardware
    INSTANCE = 2  # differs each time that an emulator starts
    FINGERPRINT = 3  # two words, of the simulated plant and noise
    LOCK_STEP = 5
    STEP_US = 6  # two words
    STEP_COUNT = 8  # a new value takes one step, so repeating a write is harmless
    SEED = 10  # four words
    NOISE = 14  # 0 for the profile's, or 1 + the index in NOISE_FAMILIES
    MISMATCH = 15  # in thousandths
    START_LEVELS = 16  # h1 and h2, 0.01 cm
    RESET = 18  # any write restarts the plant with the four settings above
    HAND_VALVES = 20  # six words in the order of VALVE_NAMES, 10000 = 1
    SENSOR_STATES = 26  # three words: 0 working, 1 frozen, 2 reading zero
    TRUE_LEVELS = 30  # three words, 0.01 cm, read-only
    PEAK_LEVEL = 33  # 0.01 cm, read-only
    SPILLED = 34  # cm³, read-only
    DAY = 35  # the profile's emulator.day, read-only


def to_words(value: int, count: int) -> list[int]:
    return [value >> 16 * index & 0xFFFF for index in reversed(range(count))]


def from_words(words: Sequence[int]) -> int:
    return sum(word << 16 * index for index, word in enumerate(reversed(words)))


def wired_spans(profile: Profile) -> list[Span]:
    return [profile.span(location) for location in profile.locations.values()]


def control_span(profile: Profile) -> Span:
    """Return the emulator's control block: at 100 on pump 1's unit, or at the next hundred that is free."""
    unit = profile.span(profile.channels.u1).unit
    used = wired_spans(profile)
    blocks = (Span(unit, "holding", address, CONTROL_SIZE) for address in range(100, 65_000, 100))
    return next(block for block in blocks if not any(block.overlaps(span) for span in used))


class EmulatorControls:
    def __init__(self, link: ModbusLink, block: Span, words: list[int]) -> None:
        self._link = link
        self._block = block
        self.instance = words[Register.INSTANCE]
        self._steps = words[Register.STEP_COUNT]
        self._valve_ms = words[VALVE_CLOCK]

    @classmethod
    def probe(cls, link: ModbusLink, profile: Profile) -> "EmulatorControls | None":
        """Find an emulator's controls, by reading only. Anything but its signature means hardware."""
        block = control_span(profile)
        known = next(iter(link.framing.answered_reads), None)

        def ask() -> list[int]:
            try:
                return link.read(block._replace(size=VALVE_CLOCK + 1))
            except LinkError as error:
                # Some devices ignore an unknown address. An answer in between keeps their only connection open.
                if known and not isinstance(error, RefusedError):
                    with contextlib.suppress(LinkError):
                        link.read(known)
                raise

        try:
            words = retried(ask)
        except LinkError:
            return None
        return cls(link, block, words) if words[:2] == MAGIC else None

    def _at(self, register: int, size: int) -> Span:
        return self._block._replace(address=self._block.address + register, size=size)

    def _write(self, register: Register, words: list[int]) -> None:
        retried(lambda: self._link.write(self._at(register, len(words)), words))

    def _read(self, register: Register, size: int) -> list[int]:
        return retried(lambda: self._link.read(self._at(register, size)))

    def fingerprint(self) -> int:
        return from_words(self._read(Register.FINGERPRINT, 2))

    def day(self) -> int:
        return self._read(Register.DAY, 1)[0]

    def true_levels(self) -> Array:
        return np.array([word / 100 for word in self._read(Register.TRUE_LEVELS, 3)])

    def set_lock_step(self, period_s: float | None) -> None:
        """Put the emulator in lock-step at that period, or in real time for None."""
        self._write(Register.LOCK_STEP, [int(period_s is not None), *to_words(round((period_s or 0) * 1e6), 2)])

    def step(self) -> None:
        self._link.write(self._at(Register.STEP_COUNT, 1), [(self._steps + 1) % 2**16])
        self._steps += 1

    def move_valves(self, seconds: float) -> None:
        clock_ms = (self._valve_ms + round(1000 * seconds)) % 2**16
        self._link.write(self._at(VALVE_CLOCK, 1), [clock_ms])
        self._valve_ms = clock_ms

    def reset(self, seed: int, levels_cm: Sequence[float], noise: NoiseFamily | None, mismatch: float) -> None:
        family = 0 if noise is None else 1 + NOISE_FAMILIES.index(noise)
        levels = [round(100 * level) for level in levels_cm]
        self._write(Register.SEED, [*to_words(seed, 4), family, round(1000 * mismatch), *levels, 1])

    def set_hand_valves(self, valves: Valves) -> None:
        self._write(Register.HAND_VALVES, [round(10_000 * position) for position in valves])
