"""How one lab's logs are to be read, kept in a file for the next log."""

from typing import Literal, Self

from pydantic import Field

from designs.files import FORMAT, Format, PathLike, read_document, toml_text, validate, write_text
from models.base import Schema
from rig.importing.recognition import mapped_columns
from rig.tables.logs import Log
from rig.tables.names import reference


class LogMapping(Schema):
    """What holds for all of a logger's files. A cut or a leak belongs to one run, and is not here."""

    format: Format = FORMAT
    sheet: str | None = None
    encoding: str | None = None
    period_s: float | None = Field(default=None, gt=0)
    time_scale: float = Field(default=1.0, gt=0)
    columns: dict[str, str] = Field(default={}, description="for each signal, a column's name or number")
    units: dict[str, str] = Field(default={})
    scales: dict[str, Literal["profile"] | list[tuple[float, float]]] = Field(default={})
    missing: list[str] = Field(default=[], description="numbers and words that mean no reading")
    healthy_labels: list[str] = Field(default=[], description="what the column of faults holds in healthy rows")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return validate(cls, read_document(path, "TOML"), path)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        content = {"format": FORMAT} | self.model_dump(mode="json", exclude_defaults=True)
        write_text(path, toml_text(content), overwrite)

    def overruled_by(self, other: Self) -> Self:
        """A unit or a scale in `other` replaces both, for its signal or for each signal of its kind."""
        replaced = (*other.units, *other.scales)
        units = {key: unit for key, unit in self.units.items() if not key.startswith(replaced)}
        scales = {key: scale for key, scale in self.scales.items() if not key.startswith(replaced)}
        merged = {
            "columns": self.columns | other.columns,
            "units": units | other.units,
            "scales": scales | other.scales,
        }
        return self.model_copy(update=other.model_dump(exclude_defaults=True) | merged)

    def by_name(self, log: Log) -> Self:
        """Return a copy with names in place of numbers, so that the next file's columns may come in another order."""
        columns = dict(self.columns)
        for signal, wanted in self.columns.items():
            if len(found := mapped_columns(log, signal, wanted)) == 1:
                columns[signal] = reference(found[0], log.columns)
        return self.model_copy(update={"columns": columns})
