"""Runs the user's own command when a campaign makes progress, finishes, trips or needs a valve turned."""

import logging
import os
import shlex
import shutil
import subprocess
import threading
from pathlib import Path

from models.base import InputError

TIMEOUT_S = 60


def command_words(text: str) -> list[str]:
    """Split a typed command. Quotes hold a word together. On Windows a backslash is part of a path."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split = True
    words.commenters = ""
    if os.name == "nt":
        words.escape = ""
    try:
        return list(words)
    except ValueError:
        raise InputError("notify: a quote is not closed; close it") from None


class Notifier:
    """Tells a user's program of news, in environment variables and with no shell, so that it is never run as code."""

    def __init__(self, command: list[str], folder: Path) -> None:
        program = shutil.which(command[0]) if command else None
        if command and not program:
            raise InputError(f"notify: there is no program '{command[0]}'; check its name, or give its whole path")
        self._command = [program, *command[1:]] if program else []  # Windows finds `tell` only as `tell.bat`
        self._folder = folder
        self._threads: list[threading.Thread] = []

    def send(self, event: str, message: str) -> None:
        if self._command:
            news = {
                "TANKRIG_EVENT": event,
                "TANKRIG_MESSAGE": message.replace("\0", " "),
                "TANKRIG_FOLDER": str(self._folder),
            }
            self._threads.append(threading.Thread(target=self._run, args=(news,), daemon=True))
            self._threads[-1].start()

    def _run(self, news: dict[str, str]) -> None:
        try:
            environment = os.environ | news
            subprocess.run(
                self._command,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIMEOUT_S,
                check=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except (OSError, ValueError, subprocess.SubprocessError) as error:
            logging.getLogger("tankrig").warning(f"the notify command failed: {error}")

    def wait(self) -> None:
        for thread in self._threads:
            thread.join()
