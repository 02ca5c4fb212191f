"""Compares what a user would see with a text that someone has read and approved."""

import math
import re
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "approved"
_DECIMAL = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?|-?\d+e[-+]\d+)")
# What differs from one pass to the next.
_MASKS = {
    r"\d{4}-\d\d-\d\d(?:[ T]\d\d[:-]\d\d(?:[:-]\d\d)?(?:\.\d{3})?(?:[+-]\d\d:\d\d)?(?:-\d+)?)?": "<date>",
    r"\b\d\d:\d\d(?::\d\d)?\b": "<time>",
    r".*\btiming: .*": "<timing>",
    r",\d\.\d{4}e\+09,": ",<clock>,",
    r"127\.0\.0\.1:\d+": "<address>",
    r"\b[0-9a-f]{8,}\b": "<hash>",
}


def approved_file(test):
    """For a test's node id."""
    module, name = test.split("::")
    stem = re.sub(r"\W+", "-", name.removeprefix("test_")).strip("-")
    return FOLDER / Path(module).stem.removeprefix("test_") / f"{stem}.txt"


def _masked(text, temporary):
    text = re.sub(re.escape(str(temporary)) + r"[/\\][^/\\\s]+", "<folder>", text)
    text = _DECIMAL.sub(lambda number: f"{float(number[0]):#.5g}" if len(number[0]) > 9 else number[0], text)
    for pattern, mask in _MASKS.items():
        text = re.sub(pattern, mask, text)
    return [line.rstrip() for line in text.strip().splitlines()]


def _is_alike(line, other):
    """Decimals may differ a little, as a solver's last digits depend on its version."""
    parts, others = _DECIMAL.split(line), _DECIMAL.split(other)
    numbers = zip(parts[1::2], others[1::2], strict=False)
    return parts[::2] == others[::2] and all(
        math.isclose(float(a), float(b), rel_tol=2e-3, abs_tol=1e-9) for a, b in numbers
    )


def check_approved(request, lines, temporary):
    file = approved_file(request.node.nodeid)
    seen = _masked("\n".join(lines), temporary)
    if request.config.getoption("approve"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("\n".join(seen) + "\n", "utf-8")
    wanted = file.read_text("utf-8").splitlines()
    for number, (line, other) in enumerate(zip([*seen, "(the end)"], [*wanted, "(the end)"], strict=False), 1):
        advice = "If that is meant, run the test with --approve, and read the diff."
        assert _is_alike(line, other), f"{file}:{number}\n  approved: {other}\n  seen:     {line}\n{advice}"


def digest(values):
    """A series in a few words: its length, its ends and its mean."""
    values = np.ma.filled(np.ma.masked_invalid(np.asarray(values, float).ravel()), np.nan)
    known = values[~np.isnan(values)]
    if len(values) <= 4 or not len(known):
        return "(" + ", ".join(f"{each:z.4g}" for each in values[:4].round(9)) + ")"
    first, last, mean = np.round([known[0], known[-1], known.mean()], 9)
    return f"({len(known)} from {first:z.4g} to {last:z.4g}, mean {mean:z.4g})"
