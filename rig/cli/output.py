"""Results go to standard output, as text or as one JSON document. Everything else goes to standard error."""

import contextlib
import dataclasses
import enum
import io
import json
import logging
import math
import os
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import rich.box
import rich.console
import rich.progress
import rich.table
import rich.text
import typer

from models.base import Progress
from models.notices import Notice, message_of
from rig.cli.wording import in_cli_words
from rig.reports.tables import TextTable

PLAIN_PROGRESS_EVERY_S = 30.0


class Exit(enum.IntEnum):
    DONE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    APPARATUS = 3
    INTERRUPTED = 130

    @classmethod
    def of(cls, passed: bool) -> "Exit":
        return cls.DONE if passed else cls.CHECK_FAILED


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Notice):
        return in_cli_words(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _encoding(stream: io.TextIOWrapper) -> str:
    """Choose the output's encoding. Windows gives redirected output a code page, which has no γ."""
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        return "utf-8"
    return stream.encoding


class _Console(rich.console.Console):
    def __init__(self, stderr: bool) -> None:
        piped = not (sys.stderr if stderr else sys.stdout).isatty()
        super().__init__(stderr=stderr, markup=False, highlight=False, emoji=False, width=160 if piped else None)

    def on_broken_pipe(self) -> None:
        self.quiet = True  # a reader that has gone must not end an overnight run


class Output(logging.Handler):
    """A command's output. While open, it also shows the library's warnings, and adds them to the JSON document."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding=_encoding(stream), errors="replace")
        self.as_json = as_json
        self._out = _Console(False)
        self._err = _Console(True)
        self._warnings: list[str] = []
        self._documented = False
        self._spinner = contextlib.ExitStack()
        self.partial: dict[str, Any] = {}
        """What was achieved, to go with an error."""

    @staticmethod
    def of(context: typer.Context) -> "Output":
        assert isinstance(context.obj, Output)
        return context.obj

    def __enter__(self) -> Self:
        logging.getLogger("tankrig").addHandler(self)
        return self

    def __exit__(self, *error: object) -> None:
        self._spinner.close()
        logging.getLogger("tankrig").removeHandler(self)

    def working(self, text: str) -> Self:
        """Show a spinner on a terminal until the result, for work that cannot say how far it has got."""
        if self._err.is_terminal:
            self._spinner.enter_context(self._err.status(f"{text}…"))
        return self

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage() if record.args else message_of(record.msg)
        self.warn(text, "DANGER" if record.levelno >= logging.CRITICAL else "warning")

    def say(self, text: str, style: str | None = None) -> None:
        with contextlib.suppress(OSError):  # after a hang-up there is no terminal
            self._err.print(text, style=style, soft_wrap=True)

    def warn(self, text: str, label: str = "warning") -> None:
        text = in_cli_words(text)
        self._warnings.append(text)
        self.say(f"{label}: {text}", "yellow" if label == "warning" else "bold white on red")

    def fail(self, status: Exit, message: str) -> Exit:
        message = " ".join(in_cli_words(message).split())
        self.say(f"error: {message}" if status != Exit.INTERRUPTED else message, "red")
        if self.as_json and not self._documented:
            with contextlib.suppress(OSError):
                self.result(self.partial | {"error": message, "exit_status": int(status)})
        return status

    def result(self, document: Mapping[str, Any], *parts: str | TextTable) -> None:
        self._spinner.close()
        if self.as_json:
            self._documented = True
            print(json.dumps(_plain({**document, "warnings": self._warnings})), flush=True)
            return
        for part in parts:
            if isinstance(part, str):
                self._out.print(in_cli_words(part), soft_wrap=True)
            elif part.rows:
                header, rows = part.without_empty_columns()
                columns = (rich.table.Column(name, overflow="fold") for name in header)
                table = rich.table.Table(*columns, box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
                for row in rows:
                    table.add_row(*map(rich.text.Text, row))
                self._out.print(table, "")

    @contextlib.contextmanager
    def progress(self, bar: bool = True) -> Iterator[Progress]:
        """A bar on a terminal; elsewhere a line now and then, for work that lasts."""
        self._spinner.close()
        if bar and self._err.is_terminal:
            columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
            display = rich.progress.Progress(*columns, console=self._err, transient=True, redirect_stdout=False)
            row = display.add_task("Starting", total=None)

            def move(task: str, done: int, total: int) -> None:
                if display.tasks[0].description != task:
                    display.reset(row, total=total, completed=done, description=task)
                display.update(row, completed=done, total=total)

            display.start()
            try:
                yield move
            finally:
                with contextlib.suppress(OSError):
                    display.stop()
            return
        shown_at = time.monotonic()
        shown = ""

        def line(task: str, done: int, total: int) -> None:
            nonlocal shown_at, shown
            if time.monotonic() > shown_at + (PLAIN_PROGRESS_EVERY_S if task == shown else 1.0):
                shown_at = time.monotonic()
                shown = task
                self.say(f"{task}: {done} of {total}")

        yield line
