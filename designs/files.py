"""Reading and writing the project's files: one place for encodings, size limits, formats and error messages."""

import codecs
import difflib
import json
import logging
import os
import re
import tomllib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar, get_args

import tomli_w
from pydantic import AfterValidator, BaseModel, Field, ValidationError

from designs.held import patiently, replace_or_keep_beside
from models.base import InputError
from models.notices import Key, Notice, about, message_of

FORMAT = 4
MAX_DOCUMENT_MB = 64
MOST_NESTED = 40
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MOST_NESTED}}}""")

PathLike: TypeAlias = str | os.PathLike[str]
Format: TypeAlias = Annotated[int, Field(ge=1, le=FORMAT, strict=True), AfterValidator(lambda _: FORMAT)]
"""Each format has only added keys, whose defaults mean what their absence did. So reading a file migrates it."""
Model = TypeVar("Model", bound=BaseModel)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name in front of any complaint about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(about(source, error)) from None


def read_bytes(path: PathLike, limit_mb: float = MAX_DOCUMENT_MB) -> bytes:
    file = Path(path)
    try:
        if not file.is_file():
            raise InputError(f"{path}: {'is not a file' if file.exists() else 'no such file'}; check the path")
        if file.stat().st_size > limit_mb * 1e6:
            raise InputError(f"{path}: larger than the limit of {limit_mb:g} MB; split it or check the path")
        return patiently(file.read_bytes, file)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None


def marked_encoding(data: bytes) -> str | None:
    """Return UTF-16 or -32, where a mark or the zeros between the letters show it."""
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and len(head) > 3:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) // 3 and not min(even, odd):
            return "utf-16-be" if even else "utf-16-le"
    return encoding


def decode_text(data: bytes, source: PathLike | None = None, encoding: str | None = None) -> str:
    """Decode UTF-8, -16 or -32, or else `encoding`. Failing that use Windows-1252, and warn of `source`."""
    encoding = marked_encoding(data) or (None if data.startswith(codecs.BOM_UTF8) else encoding) or "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
        if source is not None:
            logging.getLogger("tankrig").warning(f"{source}: is not UTF-8, so names may be garbled; save it as UTF-8")
    # A power cut can leave NULs at the end of a file, and DOS programs end one with Ctrl-Z.
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_document(path: PathLike, syntax: str, format_optional: bool = False) -> dict[str, Any]:
    """Return a JSON or TOML file's content, if this version reads its format. People type TOML, so it may have none."""
    text = decode_text(read_bytes(path), path)
    if syntax == "TOML" and _DEEP_KEY.search(text):  # which takes tomllib gigabytes
        raise InputError(f"{path}: a key has over the limit of {MOST_NESTED} parts; check the file")
    try:
        content = json.loads(text, object_pairs_hook=_unique_keys) if syntax == "JSON" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged or not {syntax} ({error}); correct it or restore a copy") from None
    if content == {}:
        raise InputError(f"{path}: is empty; write it, or restore a copy")
    if _is_deeper(content, MOST_NESTED):
        raise InputError(f"{path}: is nested over the limit of {MOST_NESTED} deep; check the file")
    usual = FORMAT if format_optional or syntax == "TOML" else None
    version = content.get("format", usual) if isinstance(content, dict) else None
    if isinstance(version, str) and re.fullmatch(r"[0-9]{1,3}", version):
        version = content["format"] = int(version)
    if type(version) is int and version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than this tankrig reads ({FORMAT}); upgrade tankrig")
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format is missing or wrong; a tankrig file begins with format = {FORMAT}")
    return dict(content)


def _is_deeper(content: object, depth: int) -> bool:
    if not isinstance(content, dict | list) or (isinstance(content, list) and content and type(content[0]) is float):
        return False
    parts = content.values() if isinstance(content, dict) else content
    return not depth or any(_is_deeper(each, depth - 1) for each in parts)


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise ValueError("a key appears twice")
    return content


def _all_keys(annotation: Any) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return set(fields).union(*(_all_keys(field.annotation) for field in fields.values()))
    return set().union(*(_all_keys(argument) for argument in get_args(annotation)))


def validate(model: type[Model], content: Mapping[str, Any], source: object = None) -> Model:
    with validated(model, source):
        return model.model_validate(content)


@contextmanager
def validated(model: type[BaseModel], source: object = None) -> Iterator[None]:
    """Turn the first thing wrong with a `model` into one line that names the field."""
    try:
        yield
        return
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and is the more useful of the two.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    message = field_message(model, problem)
    raise InputError(about(source, message) if source else message) from None


def field_message(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors, in plain words."""
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    message: str = problem["msg"].removeprefix("Input ")  # pydantic's own begin "Input should be"
    if problem["type"] == "value_error":
        message = message_of(problem["ctx"]["error"])
    elif problem["type"] == "extra_forbidden":
        key = str(problem["loc"][-1])
        close = difflib.get_close_matches(key.lower(), _all_keys(model) - {key}, 1)
        message = "unknown key; " + (f"did you mean '{close[0]}'?" if close else "remove it")
    elif problem["type"] == "missing":
        message = "is missing; add it"
    elif problem["type"] == "union_tag_not_found":
        message = f"has no {problem['ctx']['discriminator']}; add it"
    elif isinstance(problem["input"], str | int | float):
        message += f", not {repr(problem['input'])[:40]}"
    return about(Key(where), message) if where else message


def check_writable(folder: PathLike) -> None:
    """Try it, before work that would be lost. The folder need not exist yet, and is not made."""
    place = Path(folder).absolute()
    try:
        existing = next((each for each in (place, *place.parents) if each.exists()), place)
        # Not `tempfile`, which tries two billion names in a Windows folder that refuses it.
        trial = existing / f".tankrig-{uuid.uuid4().hex}"
        try:
            trial.write_bytes(bytes(4096))
        finally:
            _discard(trial)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}); choose another folder, or check the free space"
        ) from None


def _discard(temporary: Path) -> None:
    with suppress(InputError):  # a scanner that will not let go of it has spoilt nothing
        patiently(lambda: temporary.unlink(missing_ok=True), temporary)


def check_free(path: PathLike, overwrite: bool = False) -> None:
    """Raise InputError unless a result can be saved there."""
    _check_not_taken(path, overwrite)
    with naming(path):
        check_writable(Path(path).parent)


def _check_not_taken(path: PathLike, overwrite: bool) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path}: already exists; choose another name")
    if Path(path).exists() and not overwrite:
        remedy = "choose another name, or pass overwrite=True"
        raise InputError(Notice("exists", "$path: already exists", remedy, path=path))


@contextmanager
def writing(path: PathLike, overwrite: bool = False, *, wait: bool = True) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` only once it is complete.

    If another program still holds `path` after a short `wait`, the new file is kept beside it, and HeldError says so.
    """
    _check_not_taken(path, overwrite)
    target = Path(path)
    temporary = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            replace_or_keep_beside(temporary, target, wait)
        finally:
            _discard(temporary)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the folder and the free space") from None


def json_text(content: Mapping[str, Any]) -> str:
    """A line for each key: easy to read at the top level, and compact for matrices."""
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def toml_text(content: Mapping[str, Any]) -> str:
    """Return TOML with each list of numbers on one line, as a person would write it."""

    def joined(match: re.Match[str]) -> str:
        return re.sub(r",\]", "]", re.sub(r"\s", "", match[0])).replace(",", ", ")

    return re.sub(r"(?m)(?<= = )\[\n[-+\d\s.,e\[\]]*?^\]", joined, tomli_w.dumps(content))


def write_text(path: PathLike, text: str, overwrite: bool = False, *, wait: bool = True) -> None:
    with writing(path, overwrite, wait=wait) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")
