"""Stands in for a user's own fault on the link's thread, where even reading one of its attributes might hang."""

from typing import Any

from pydantic import PrivateAttr

from models.base import Array
from rig.faults.base import SIGNALS, BaseFault
from rig.faults.signal_fault import Moment, SignalFault, is_own


class StandIn(SignalFault):
    """Has the fault's description as plain values. Only `readings` and `commands` reach the fault itself."""

    text: str
    description: dict[str, Any]
    own_part: str | None
    own_remembered: int
    entry: float
    class_name: str
    _fault: SignalFault = PrivateAttr()

    @classmethod
    def of(cls, fault: SignalFault) -> "StandIn":
        stand_in = cls(
            **{name: getattr(fault, name) for name in BaseFault.model_fields},
            text=str(fault),
            description=fault.described(),
            own_part=fault.part,
            own_remembered=fault.remembered_samples,
            entry=fault.effect()[SIGNALS.start],
            class_name=type(fault).__name__,
        )
        stand_in._fault = fault
        return stand_in

    @property
    def original(self) -> SignalFault:
        return self._fault

    @property
    def own_name(self) -> str:
        return self.class_name

    @property
    def part(self) -> str | None:
        return self.own_part

    @property
    def remembered_samples(self) -> int:
        return self.own_remembered

    def described(self) -> dict[str, Any]:
        return self.description

    def readings(self, levels: Array, moment: Moment) -> Array:
        return self._fault.readings(levels, moment)

    def commands(self, flows: Array, moment: Moment) -> Array:
        return self._fault.commands(flows, moment)

    def _target(self) -> tuple[int, float]:
        return SIGNALS.start, self.entry

    def __str__(self) -> str:
        return self.text

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__


def plain_fault(fault: BaseFault) -> BaseFault:
    """Return the same fault as an object of tankrig's own classes."""
    if not is_own(type(fault)):
        return fault
    if isinstance(fault, SignalFault):
        return StandIn.of(fault)
    kind = next(each for each in type(fault).__mro__ if issubclass(each, BaseFault) and not is_own(each))
    return kind(**{name: getattr(fault, name) for name in kind.model_fields})
