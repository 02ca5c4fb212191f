"""The emulated device's coils and registers."""

from collections.abc import Iterable, Sequence

from rig.profiles.channels import Location, Span, Write


class Memory:
    def __init__(self, spans: Iterable[Span], default_unit: int) -> None:
        self._unit = default_unit
        self._tables: dict[tuple[int, str], dict[int, int]] = {}
        for span in spans:
            self._tables.setdefault(span[:2], {}).update(dict.fromkeys(range(span.address, span.end), 0))

    @property
    def units(self) -> set[int]:
        return {unit for unit, _ in self._tables}

    def has(self, span: Span) -> bool:
        cells = self._tables.get(span[:2], {})
        return all(address in cells for address in range(span.address, span.end))

    def load(self, span: Span) -> list[int]:
        cells = self._tables[span[:2]]
        return [cells[address] for address in range(span.address, span.end)]

    def store(self, span: Span, words: Sequence[int]) -> None:
        self._tables[span[:2]].update(enumerate(words, span.address))

    def words(self, location: Location) -> list[int]:
        return self.load(location.span(self._unit))

    def raw(self, location: Location) -> float:
        return location.unpack(self.words(location))

    def holds(self, write: Write) -> bool:
        """Return whether that write has been made. Any value will do for a counter or a time."""
        return isinstance(write.value, str) or self.raw(write) == write.unpack(write.pack(write.value))

    def put(self, location: Location, words: list[int]) -> None:
        """Store a signal's words, and leave alone the bits that are not its own."""
        span = location.span(self._unit)
        self.store(span, words if location.bit is None else location.merged(self.load(span), words))
