"""What tankrig means the device's coils and holding registers to hold, and the requests that carry it there."""

from collections.abc import Iterable

from rig.profiles.channels import Location, Span


class OutputImage:
    """What the outputs should hold. A cell is one signal's coil or registers, or a register shared by bit."""

    def __init__(self, default_unit: int) -> None:
        self._unit = default_unit
        self._cells: dict[Span, list[int]] = {}

    def __getitem__(self, cell: Span) -> list[int]:
        return self._cells[cell]

    def put(self, location: Location, words: list[int]) -> Span:
        cell = location.span(self._unit)
        self._cells[cell] = location.merged(self._cells.get(cell, [0]), words)
        return cell

    def adopt(self, cell: Span, word: int, own_mask: int) -> None:
        """Keep the bits of a shared register that the profile does not mention as the device has them."""
        self._cells[cell] = [word & ~own_mask | self._cells.get(cell, [0])[0] & own_mask]


def joined_writes(cells: Iterable[Span]) -> dict[Span, list[Span]]:
    """Group cells into requests, in the given order. A cell shares one with the cell before if it follows on."""
    groups: list[list[Span]] = []
    for cell in cells:
        last = groups[-1][-1] if groups else None
        if last and last[:2] == cell[:2] and last.end == cell.address:
            groups[-1].append(cell)
        else:
            groups.append([cell])
    return {group[0]._replace(size=group[-1].end - group[0].address): group for group in groups}
