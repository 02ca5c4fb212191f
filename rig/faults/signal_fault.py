"""Faults that bring their own code, and act on the readings and the commands. Users' own are of this sort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, ClassVar, TypeAlias

import numpy as np
from pydantic import model_validator

from models.base import Array, InputError
from rig.faults.base import SIGNALS, BaseFault

MOST_REMEMBERED_SAMPLES = 3600
MEMORY_SIZE = 8
_OWN_KINDS: dict[str, type[BaseFault]] = {}

Runner: TypeAlias = Callable[[str, Callable[[], Array]], Array]
"""Runs a user's code, which the text names, and gives its result."""


@dataclass(frozen=True)
class Moment:
    """What a `SignalFault` may know. In a batch every array has a leading axis of trials, written `...` here."""

    age_samples: Array
    """(...): 0 for the first command and the first reading that the fault affects."""
    period_s: float
    levels_before: Array
    """(..., remembered_samples, 3): the readings up to the onset, oldest first."""
    flows_before: Array
    """(..., 2): the controller's commands at the onset."""
    memory: Array
    """(..., 8): zeros at the onset. Change it in place to keep something from one sample to the next."""
    seeds: Array
    """(...): each trial's own."""

    @property
    def age_s(self) -> Array:
        """The age in seconds (...)."""
        return np.asarray(self.age_samples * self.period_s)

    @property
    def noise(self) -> Array:
        """Standard normal numbers (..., 3), new at each sample. The seed and the age alone decide them."""
        counters = 6 * self.age_samples[..., None].astype(np.uint64) + np.arange(6, dtype=np.uint64)
        bits = _scrambled(_scrambled(self.seeds[..., None]) + counters)
        uniform = ((bits >> np.uint64(11)) + 0.5) / 2**53
        return np.asarray(np.sqrt(-2 * np.log(uniform[..., :3])) * np.cos(2 * np.pi * uniform[..., 3:]))


def _scrambled(words: Array) -> Array:
    """Hash words by SplitMix64. A generator for each of a batch's trials would cost more than the water does."""
    words = (words + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ (words >> np.uint64(31)))


def is_own(kind: type) -> bool:
    return not kind.__module__.startswith("rig.faults.")


class SignalFault(BaseFault):
    """The base of your own faults. Declare its fields as in a dataclass, and define `readings`, `commands` or both.

    A plan names it by its class's name. The interlocks still see the real readings and the real commands.
    A ramp blends from the sound signal to yours.
    """

    PLACE: ClassVar[str | None] = None
    PLACES: ClassVar[tuple[int | str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if is_own(cls):
            _OWN_KINDS[cls.__name__] = cls

    @model_validator(mode="before")
    @classmethod
    def _without_kind(cls, fields: Any) -> Any:
        """Drop a plan's `kind`, which is the class's name and no field of a user's fault."""
        if isinstance(fields, dict) and "kind" not in cls.model_fields and fields.get("kind") == cls.__name__:
            return {key: value for key, value in fields.items() if key != "kind"}
        return fields

    def __hash__(self) -> int:
        return hash(repr(self))  # its fields may be lists

    def readings(self, levels: Array, moment: Moment) -> Array:
        """The levels (..., 3) in cm that the controller, the detectors and the log see in place of `levels`."""
        return levels

    def commands(self, flows: Array, moment: Moment) -> Array:
        """The flows (..., 2) in cm³/s that the pumps are sent in place of `flows`. They are clipped afterwards."""
        return flows

    @property
    def remembered_samples(self) -> int:
        """How many readings from before the onset it needs."""
        return 1

    @property
    def own_name(self) -> str | None:
        """Its class's name if it is a user's own, whose code may hang."""
        return type(self).__name__ if is_own(type(self)) else None

    @property
    def _what(self) -> str:
        return type(self).__name__

    def _target(self) -> tuple[int, float]:
        return SIGNALS.start, 1.0 if self.size is None else abs(self.size)

    def __str__(self) -> str:
        shown = {*BaseFault.model_fields, self.size_key}
        others = [f"{key} {value}" for key, value in self if key not in shown]
        return ", ".join([super().__str__(), *others]) if is_own(type(self)) else super().__str__()


def own_kinds() -> dict[str, type[BaseFault]]:
    return dict(_OWN_KINDS)


def changes_commands(fault: BaseFault) -> bool:
    return isinstance(fault, SignalFault) and type(fault).commands is not SignalFault.commands


class SignalAtWork:
    """One such fault on one rig, or on some `trials` of a batch. Its owner sets `age` and `strength` each sample."""

    def __init__(
        self,
        fault: SignalFault,
        period_s: float,
        seeds: Array,
        trials: Array | EllipsisType = ...,
        outside: Runner | None = None,
    ) -> None:
        """A user's own code is run by `outside`, if that is given."""
        self.fault = fault
        self._outside = outside if fault.own_name else None
        self.age = np.zeros(seeds.shape, int)
        self.strength = np.zeros(seeds.shape)
        self._period_s = period_s
        self._seeds = seeds
        self._trials = trials
        self._begun = np.zeros(seeds.shape, bool)
        self._levels_before = np.zeros((*seeds.shape, fault.remembered_samples, 3))
        self._flows_before = np.zeros((*seeds.shape, 2))
        self._memory = np.zeros((*seeds.shape, MEMORY_SIZE))

    def note_onsets(self, history: Sequence[Array], flows: Array) -> None:
        """Remember the readings and flows of trials whose fault begins. Too short a `history` is repeated."""
        beginning = (self.strength > 0) & ~self._begun
        if not beginning.any():
            return
        count = self.fault.remembered_samples
        latest = [history[-1 - back % len(history)][self._trials] for back in reversed(range(count))]
        self._levels_before[beginning] = np.stack(latest, axis=-2)[beginning]
        self._flows_before[beginning] = flows[self._trials][beginning]
        self._memory[beginning] = 0.0
        self._begun |= beginning

    def on_readings(self, levels: Array) -> Array:
        return self._applied("readings", levels)

    def on_commands(self, flows: Array) -> Array:
        return self._applied("commands", flows)

    def _applied(self, method: str, signal: Array) -> Array:
        acting = (self.strength > 0) & self._begun
        if not acting.any():
            return signal
        sound = signal[self._trials]
        moment = Moment(self.age, self._period_s, self._levels_before, self._flows_before, self._memory, self._seeds)
        who = f"fault {self.fault.own_name or type(self.fault).__name__}"
        where = f"{who}: {method}"

        def work() -> Array:
            try:
                return np.array(getattr(self.fault, method)(sound.copy(), moment), float)
            except (Exception, SystemExit) as error:
                raise InputError(f"{where} failed ({type(error).__name__}: {error}); correct it") from error

        wrong = self._outside(who, work) if self._outside else work()
        if wrong.shape != sound.shape or not np.isfinite(wrong[acting]).all():
            raise InputError(f"{where} must give finite numbers of shape {sound.shape}")
        blended = sound + self.strength[..., None] * (wrong - sound)
        result = signal.copy(order="K")
        result[self._trials] = np.where(acting[..., None], blended, sound)
        return result
