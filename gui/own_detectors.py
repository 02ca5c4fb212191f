"""Detectors in Python files that the operator has chosen by hand. A saved setting or a plan never runs one."""

from collections.abc import Sequence

from rig.own_code import chosen_detector
from rig.replaying import DetectorSource


class OwnDetectors:
    def __init__(self) -> None:
        self.sources: list[str] = []
        self._loaded: dict[str, DetectorSource] = {}

    def allow(self, sources: Sequence[str]) -> None:
        """Allow these files' detectors. Choosing a file again reads it again."""
        self.sources = list(dict.fromkeys([*sources, *self.sources]))
        self._loaded = {source: loaded for source, loaded in self._loaded.items() if source not in sources}

    def resolved(self, sources: Sequence[str]) -> list[DetectorSource]:
        for source in sources:
            if source in self.sources and source not in self._loaded:
                self._loaded[source] = chosen_detector(source)
        return [self._loaded.get(source, source) for source in sources]
