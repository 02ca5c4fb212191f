"""Notes what commands print, write and draw, to compare with tests/approved."""

import html
import json
import re
import shlex
from pathlib import Path

from figures import figure_lines

# Progress, and whatever else depends on how busy the computer is.
_BY_THE_CLOCK = re.compile(r": \d+ of \d+$|has not answered for|link (lost|back):")
MOST_ITEMS = 3


def outline(value, key=""):
    """Return a line for each object in a JSON document, and for the first few in each list."""
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        shown = [line for each in value[:MOST_ITEMS] for line in outline(each, f"{key}[]")]
        return shown + [f"{key}: {len(value)} in all"] * (len(value) > MOST_ITEMS)
    if not isinstance(value, dict):
        return [f"{key}: {_short(value)}"]
    nested = {name: each for name, each in value.items() if "{" in json.dumps(each) and not isinstance(each, str)}
    plain = " ".join(f"{name}={_short(each)}" for name, each in value.items() if name not in nested)
    inner = [line for name, each in nested.items() for line in outline(each, f"{key}.{name}")]
    return [f"{key}: {plain}", *inner] if plain else inner


def _short(value):
    if isinstance(value, list):
        return "[" + ", ".join(map(_short, value[:6])) + ", …" * (len(value) > 6) + "]"
    return f"{round(value, 9):z.4g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


class Shell:
    def __init__(self, cli, approved, monkeypatch):
        self.notes = []
        self._cli, self._approved = cli, approved
        self._drawn = []
        monkeypatch.setattr("rig.cli.campaigns.STATUS_EVERY_S", float("inf"))
        monkeypatch.setattr("rig.reports.page.save", self._save)

    def _save(self, figure, target, kind):
        if figure.axes and kind == "svg":
            self._drawn += figure_lines(figure)
        if isinstance(target, Path):
            target.touch()

    def __call__(self, command):
        result = self._cli(*shlex.split(command), status=None)
        # Sorted, as several threads write these.
        said = sorted(f"! {line}" for line in result.err.splitlines() if not _BY_THE_CLOCK.search(line))
        shown = outline(result.json) if "--json" in command else result.out.splitlines()
        shown = [re.sub(r" {2,}", "; ", line.strip()) for line in shown if line.strip(" ─")]
        self.notes += [f"\n$ tankrig {command}", *said, *shown, *[f"exit {result.status}"] * bool(result.status)]

    def show(self, path, lines=None):
        """Note a file's text. A report's is without its markup, its listings and its versions."""
        text = Path(path).read_text("utf-8-sig")
        if Path(path).suffix == ".html":
            text = re.sub(r"(?s)<(style|pre)\b.*?</\1>|<td[^>]*>python \d.*?</td>", "", text)
            text = re.sub(r'<div class="(\w+ ?\w*)">', r"(\1) ", re.sub(r"</t[dh]>\s*<t[dh]\b[^>]*>", "; ", text))
            text = html.unescape(re.sub(r"<[^>]*>", "", text))
        self.notes += [f"\n## {path}", *[line.strip() for line in text.splitlines() if line.strip()][:lines]]

    def show_figures(self):
        """Note those that were drawn since the last call."""
        self.notes += ["\n## Figures", *self._drawn]
        self._drawn.clear()

    def list(self, folder):
        self.notes += [f"\n## {folder}", " ".join(sorted(each.name for each in Path(folder).iterdir()))]

    def approve(self):
        self._approved(self.notes)
