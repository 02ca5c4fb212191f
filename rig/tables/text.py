"""Delimited text in any code page: CSV, TSV and columns set apart by spaces."""

import codecs
import csv
import itertools
import math
import re
import statistics
from collections.abc import Iterator

from designs.files import decode_text, marked_encoding
from models.base import InputError
from models.notices import Notice, at_level, left_out
from rig.tables import captures
from rig.tables.cells import is_value
from rig.tables.rows import HEAD_ROWS, Row, TableBuilder, build_table, plain_numbers, value_count
from rig.tables.table import ENCODING, MAX_ROWS, ZEROED_LINES, Source, Table, check_size

MAX_LINE_CHARACTERS = 2_000_000
_DELIMITERS = ("\t", ";", "|", ",", " ")
# The code pages of Windows that are not Western, the more common first.
_CODE_PAGES = ["gb18030", "cp932", "cp949", "cp950", "cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
BLOCK_LINES = 2000
# Some programs write the header as a comment. Excel's #DIV/0! is none.
_COMMENT_MARK = re.compile(r"^\s*(#(?![A-Z/0]+[!?])|%|//)+ *(?=[^\W\d])")


def read_lines(source: Source) -> tuple[list[str], list[Notice]]:
    """The lines of a text file, and what was guessed to decode them."""
    _check_row_count(source.data)
    encoding = source.encoding
    remarks = []
    if encoding is None and not _is_unicode(source.data):
        encoding = _code_page(source.data)
        guess = f"the text is not UTF-8, and was read as {encoding}; if names look wrong, give --encoding"
        remarks.append(at_level("note" if encoding == "cp1252" else "warning", guess, ENCODING))
    try:
        text = decode_text(source.data, encoding=encoding)
    except (LookupError, UnicodeError):
        raise InputError(f"--encoding {encoding} is unknown; give one such as utf-8, cp1250 or gbk") from None
    lines = text.split("\n")
    if "\0" in text:
        remarks.append(_blank_zeroed_lines(lines))
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        raise InputError(f"has a line of more than the limit of {MAX_LINE_CHARACTERS:,} characters; check the file")
    return lines, remarks


def _check_row_count(data: bytes) -> None:
    """Refuse too many rows by the line ends alone, as reading them would take a gigabyte."""
    ending = b"\n" if b"\n" in data[:MAX_LINE_CHARACTERS] else b"\r"
    lines = data.count(ending)
    if lines <= MAX_ROWS:
        return
    head = decode_text(data[:MAX_LINE_CHARACTERS]).split("\n", HEAD_ROWS)[:HEAD_ROWS]
    titles = sum(not re.match(r'["\s]*[-+.\d]', line) for line in head)
    check_size(lines - titles, 0)


def _blank_zeroed_lines(lines: list[str]) -> Notice:
    """Blank the lines with NULs, as a power cut leaves. What stands on either side belongs to different rows."""
    zeroed = [index for index, line in enumerate(lines) if "\0" in line]
    is_binary = any(re.search(r"[\x01-\x08\x0e-\x19]", line) for line in lines[:HEAD_ROWS])
    if is_binary or 2 * len(zeroed) >= len(lines):
        raise InputError("is not text, nor in any format that tankrig reads; export it as CSV")
    for index in zeroed:
        lines[index] = ""
    places = "a block" if len(zeroed) == 1 else f"{len(zeroed)} blocks"
    return left_out(f"the rows under {places} of NUL bytes, the first at line {zeroed[0] + 1}", ZEROED_LINES)


def _is_unicode(data: bytes) -> bool:
    if data.isascii() or data.startswith(codecs.BOM_UTF8) or marked_encoding(data):
        return True
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)  # which allows a torn last character
    except UnicodeDecodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    """Guess a code page. Left to itself, the library takes "Höhe" and "°C" for Chinese, so it gets only whole words."""
    head = data[:100_000]
    runs = re.findall(rb"[\x80-\xff]+", head)
    if 2 * sum(len(run) for run in runs if len(run) > 2) <= sum(map(len, runs)):
        return "cp1252"
    import charset_normalizer

    words = b"\n".join(line for line in head.splitlines()[:HEAD_ROWS] if not line.isascii())
    matches = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES)
    best = min(matches, key=lambda match: (match.chaos, -match.coherence, _rank(match.encoding)), default=None)
    return best.encoding if best else "cp1252"


def _rank(encoding: str) -> int:
    return _CODE_PAGES.index(encoding) if encoding in _CODE_PAGES else len(_CODE_PAGES)


def read_text(source: Source) -> Table:
    lines, remarks = read_lines(source)
    captures.name_trace_time(lines)
    stamps = captures.without_stamps(lines)
    if names := captures.labelled_header(lines):
        rows = _split(captures.with_stamps(lines, stamps, ",") if stamps else lines, ",")
        table = build_table(itertools.chain([(0, names + ["clock"] * bool(stamps))], rows), ",")
        table.remarks += remarks
        table.torn = len(table.lines) > 10 and table.lines[-1] == len(lines)
        return table
    if hint := re.fullmatch(r'"?sep=([\t;|,])"?\W*', lines[0]):
        lines[0] = ""
        delimiter = hint[1]
    else:
        whole = lines[:-1] or lines  # the last line may be torn
        sample = list(itertools.islice((line[:2000] for line in whole if line.strip()), HEAD_ROWS))[-40:]
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(sample, candidate))
    if stamps:
        lines = captures.with_stamps(lines, stamps, delimiter)
    spread = lines[HEAD_ROWS :: len(lines) // 100 + 1]
    later = [row for line in spread for row in _split([line[:2000]], delimiter)]
    builder = TableBuilder.from_head(rest := _split(lines, delimiter), delimiter, later)
    if builder.width < 2 or any('"' in line for line in lines[builder.last_line :]):  # a quoted cell may span lines
        builder.add_rows(rest)
    else:
        _add_in_blocks(builder, lines, delimiter)
    table = builder.table()
    table.remarks += remarks
    table.torn = len(table.lines) > 10 and table.lines[-1] == len(lines) and _ends_early(lines, delimiter)
    return table


def _add_in_blocks(builder: TableBuilder, lines: list[str], delimiter: str) -> None:
    for start in range(builder.last_line, len(lines), BLOCK_LINES):
        block = lines[start : start + BLOCK_LINES]
        if (values := plain_numbers(block, delimiter, builder.decimal, builder.width)) is None:
            builder.add_rows(_split(block, delimiter, start))
        else:
            builder.add_numbers(start + 1, values)


def _ends_early(lines: list[str], delimiter: str) -> bool:
    """Whether a last line with no line end has fewer cells, or a shorter last number, than any before it."""
    *before, last = (cells for _, cells in _split(lines[-HEAD_ROWS:], delimiter) if value_count(cells))
    if not before or len(last) < min(map(len, before)):
        return bool(before)
    return is_value(last[-1]) and len(last[-1].strip()) < min(len(cells[-1].strip()) for cells in before)


def _split(lines: list[str], delimiter: str, lines_before: int = 0) -> Iterator[Row]:
    if not lines_before:
        lines[:HEAD_ROWS] = [_COMMENT_MARK.sub("", line) for line in lines[:HEAD_ROWS]]
    if delimiter == " ":
        for number, line in enumerate(lines, lines_before + 1):
            # A unit in brackets stays with the name before it.
            yield number, line.split() if line[-1:].isdigit() and "[" not in line and "(" not in line else _words(line)
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield lines_before + reader.line_num, cells
    except csv.Error as error:
        number = lines_before + reader.line_num
        raise InputError(f"line {number} is damaged ({error}); look for an unclosed quotation mark") from None


def _words(line: str) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"[^"]*"|[^\s\[(]+\s*[\[(][^\])]*[\])]|\S+', line)]


def _fit(lines: list[str], delimiter: str) -> float:
    """How well a delimiter cuts typical lines into values. A tab, semicolon or bar beats what it may contain."""
    rows = [cells for line in lines for _, cells in _split([line], delimiter)]
    if not rows or (delimiter != " " and statistics.median_high(map(len, rows)) < 2):
        return -math.inf
    values = statistics.median_high(map(value_count, rows))
    if delimiter in "\t;|" and values:
        return 1000.0 + values
    texts = statistics.median_high(sum(map(bool, cells)) - value_count(cells) for cells in rows)
    return float(values / (1 + texts / 4) + 0.1 * (delimiter != " "))
