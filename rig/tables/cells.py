"""One cell of a table: numbers in any locale, clock times and gaps."""

import contextlib
import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime

from models.base import InputError

DAY_S = 86_400
MOST_WORDS = 2000  # different texts that are kept for one column
MISSING = {"", "-", "--", "—", "–", "?", "na", "n/a", "#n/a", "#nv", "nan", "null", "none", "missing"}
# These stay text when they are read, since in a column of labels or qualities they mean something.
NO_READING = re.compile(
    r"#.*[!?]|#(name|value|wert|n/?a)|\*+|-+|\.|x{3,}|[-+]?(1[.,]#\w+|nan\(\w*\)|[qs]nan)|<na>|n\.a\.|nat|nil|undefined"
    r"|bad.*|err(or)?\b.*|invalid|no ?(data|value|result)|(i/o )?timeout|(comm|calc|scan) (fail(ed)?|off)|offline"
    r"|not connect(ed)?|[-+]?(over|under) ?(range|flow|load)?|ovf|ol|burnout|shutdown|pt created",
    re.IGNORECASE,
)
_DAY_OF_1970 = date(1970, 1, 1).toordinal()
_FLAGS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "yes": 1.0, "no": 0.0}
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)*\.?|[.,]\d+)([eEdD][-+]?\d+)?")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d\.?(?:[eE][-+]?\d+)?)\s*((?:[^\W\d_]|[%°])[\w%°/^·*]{0,11})")
_UNIT_PART = (
    r"(?:[kMhdcmµμun]?(?:Pa|bar|m|g|l|L|s|V|A|W|Hz|N|K)|%|° ?[CF]?|deg[CF]?|psi|rpm|min|sec|h|lpm|ppm)\^?[23²³]?"
)
_COMMON_UNIT = re.compile(rf"{_UNIT_PART}(/{_UNIT_PART})?")
_CLOCK = re.compile(r"(?:(?P<day>.*?\S)[ T,]+)?(\d+):(\d\d)(?::(\d\d))?([.,]\d+|:\d{3})? *(?P<half>[AaPp])?\.?[Mm]?\.?")
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[ T].*\d ?(Z|[-+]\d\d:?\d\d)")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(\D|$))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}


def spreadsheet_text(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text


def _tidy(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.strip().lstrip("'").replace("−", "-"))


def _without_unit(text: str) -> str:
    """Strip a unit off a number. A whole number needs a common one, as a name such as "1st" is no reading."""
    match = _WITH_UNIT.fullmatch(text)
    if not match or _NUMBER.fullmatch(text):
        return text
    is_measured = re.fullmatch(r"[-+]?\d+[.,]\d+ \S+", text)
    return match[1] if is_measured or _COMMON_UNIT.fullmatch(match[2]) else text


def is_value(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):  # most cells, and a table may have 20,000 in a row
        return True
    text = _without_unit(cell.strip().lstrip("'").replace("−", "-"))
    plain = _NUMBER.fullmatch(_tidy(text)) and text.count(" ") < 2
    return bool(plain or (text[:1].isdigit() and (_CLOCK.fullmatch(text) or _ZONED.fullmatch(text))))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """Decide the decimal mark once for a whole file, from cells that can be read only one way."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for text in map(_without_unit, map(_tidy, cells)):
        if _NUMBER.fullmatch(text) and (marks := re.findall("[.,]", text)):
            if len(set(marks)) == 2 or not _GROUPED[marks[-1]].fullmatch(text):
                votes[marks[-1]] += 1
            elif marks == [","]:
                doubtful = text
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if doubtful and delimiter != ";":
        raise InputError(
            f"'{doubtful}' could have a decimal comma or a thousands mark; save the file with decimal points"
        )
    return "," if doubtful else "."


class CellReader:
    """Reads one column. It remembers the last date, since only the steps between dates matter."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal
        self.clock = False
        self.unit = ""
        self.cells_with_unit = 0
        self.origins_s: tuple[float | None, ...] = ()
        self._day_text = ""
        self._day = 0
        self._readings: list[int | None] = []

    def read(self, cell: str) -> float:
        """Return a cell's value, or raise ValueError for text that is none."""
        text = _tidy(cell)
        grouping = "," if self.decimal == "." else "."
        if text.lower() in MISSING or text.lower() in _FLAGS:
            return _FLAGS.get(text.lower(), math.nan)
        if ":" in text:
            seconds = self._seconds(cell.strip())
            self.clock = True
            return seconds
        if not _NUMBER.fullmatch(text) and (match := _WITH_UNIT.fullmatch(text)):
            if self.unit not in ("", match[2]):
                raise ValueError(text)
            value = self.read(match[1])
            self.unit = match[2]
            self.cells_with_unit += 1
            return value
        if _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        if grouping in text or "_" in text:
            raise ValueError(text)
        return float(text.replace(",", ".").replace("D", "E").replace("d", "e"))

    def _seconds(self, text: str) -> float:
        if _ZONED.fullmatch(text):
            self.origins_s = (0.0,)
            return datetime.fromisoformat(text).astimezone(UTC).timestamp()
        match = _CLOCK.fullmatch(text)
        if not match or not (match[4] or match[5] or match["day"]):
            raise ValueError(text)  # 12:30 could be hours or minutes
        parts = (match[2], match[3], match[4] or 0) if match[4] or not match[5] else (0, match[2], match[3])
        hours, minutes, seconds = map(int, parts)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"] in "Pp")
        fraction = float("0." + match[5][1:]) if match[5] else 0.0
        return DAY_S * self._days(match["day"] or "") + 3600 * hours + 60 * minutes + seconds + fraction

    def _days(self, text: str) -> int:
        if text != self._day_text:
            if elapsed := re.fullmatch(r"(\d+) days?", text):  # a duration, as pandas writes it
                return int(elapsed[1])
            readings = _day_numbers(text)
            steps = [new - old for old, new in zip(self._readings, readings, strict=False) if old and new]
            if not any(readings) or (self._readings and not steps):
                raise ValueError(text)
            if not self._readings:
                self.origins_s = tuple(day and DAY_S * float(day - _DAY_OF_1970) for day in readings)
            # 01/02 then 02/02 is a day or a month later; in a log it is the nearer.
            self._day += min(steps, key=abs, default=0)
            self._day_text = text
            self._readings = readings
        return self._day


def _day_numbers(text: str) -> list[int | None]:
    """The date under each order of day, month and year that fits it."""
    plain = re.sub(r"[-./, ]+", " ", text).strip()
    readings = list[int | None]()
    for layout in (
        "%Y %m %d",
        "%d %m %Y",
        "%m %d %Y",
        "%d %m %y",
        "%m %d %y",
        "%d %b %Y",
        "%b %d %Y",
        "%d %B %Y",
        "%B %d %Y",
    ):
        day: date | None = None
        with contextlib.suppress(ValueError):
            day = datetime.strptime(plain, layout).date()
        readings.append(day.toordinal() if day else None)
    return readings
