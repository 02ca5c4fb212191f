"""Brings tracks with different rates and lengths onto one grid, over the time that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, left_out, note, warning
from rig.importing.recognition import FLAGS, LEVELS
from rig.importing.resampling import Grid, fresh_rows
from rig.importing.tracks import Track

FEW_ROWS = 10
_TOLERANCE_S = 1e-6


class Joined(NamedTuple):
    """All signals on one grid, which begins at the log's `start_s`. Commands and flags are means over each period."""

    grid: Grid
    start_s: float
    values: dict[str, Array]
    valid: Array
    scored: Array


def logged_on_change(track: Track) -> bool:
    """Return whether commands were written only when they changed, and so hold until the next row."""
    if track.levels or track.marked:
        return False
    steps = np.diff(track.times_s)
    if len(steps) < FEW_ROWS:
        return bool(np.diff(track.stacked(list(track.values)), axis=0).any(axis=1).all() or np.ptp(steps) > steps.min())
    return bool(np.mean(np.abs(steps / track.step_s - 1) > 0.75) > 0.2)


def join(tracks: Sequence[Track], period_s: float | None, time_scale: float, remarks: list[Notice]) -> Joined:
    """The slowest levels set the grid."""
    readings = [_fresh(track, time_scale, remarks) for track in tracks if track.levels]
    times_s = _shared_times(tracks, max(readings, key=lambda track: track.step_s), remarks)
    start_s = float(times_s[0])
    grid = Grid.over((times_s - start_s) * time_scale, period_s)
    values: dict[str, Array] = {}
    valid = np.ones(len(grid.times), bool)
    scored = valid.copy()
    for track in readings:
        levels, known = grid.interpolated((track.times_s - start_s) * time_scale, track.stacked(track.levels))
        values |= dict(zip(track.levels, levels.T, strict=True))
        valid &= known
    for track in tracks:
        names = [name for name in track.values if name not in LEVELS]
        if not names:
            continue
        times_s = (track.times_s - start_s) * time_scale
        held = grid.averaged(times_s, track.stacked(names)).round(6) + 0.0
        known = np.ones(len(valid), bool)
        if not track.levels and not track.marked:
            known = grid.covered(times_s, logged_on_change(track))
        for name, column in zip(names, held.T, strict=True):
            if name == "valid":
                valid &= (column == 1) | ~known
            elif name == "scored":
                scored &= (column == 1) | ~known
            else:
                values[name] = np.maximum(values.get(name, -np.inf), np.where(known, column, 0.0))
        if track.needed:
            valid &= known
        elif not known.all() and set(names) - set(FLAGS):
            scored &= known
            remarks.append(warning(f"{', '.join(names)} is not logged for {np.sum(~known)} samples, which go unscored"))
        if logged_on_change(track):
            logged = ", ".join(name for name in names if name != "valid")
            remarks.append(note(f"{logged} seems logged on change, so each value holds until the next"))
    return Joined(grid, start_s, values, valid, scored)


def _fresh(track: Track, time_scale: float, remarks: list[Notice]) -> Track:
    if len(track.levels) < len(LEVELS):
        return track  # one level alone may well stand still
    fresh = fresh_rows((track.times_s - track.times_s[0]) * time_scale, track.stacked(LEVELS))
    if not fresh.all():
        remarks.append(note(f"{np.sum(~fresh)} rows only repeat the last reading, and count for the flows alone"))
    return Track(track.times_s, {name: track.values[name] for name in LEVELS}).rows(fresh)


def _end_s(track: Track) -> float:
    if logged_on_change(track):
        return np.inf
    return float(track.times_s[-1] + (0 if track.levels else 0.99 * track.step_s))  # the last command holds for a step


def _shared_times(tracks: Sequence[Track], slowest: Track, remarks: list[Notice]) -> Array:
    needed = [track for track in tracks if track.needed]
    start_s = max(track.times_s[0] for track in needed)
    end_s = min(map(_end_s, needed))
    times_s = slowest.times_s[(slowest.times_s >= start_s - _TOLERANCE_S) & (slowest.times_s <= end_s + _TOLERANCE_S)]
    spans = "; ".join(f"{', '.join(t.needed)} from {t.times_s[0]:.10g} to {t.times_s[-1]:.10g} s" for t in needed)
    if len(times_s) < 2:
        raise InputError(f"the signals share no stretch of time ({spans}); give the files of one run, on one clock")
    if len(needed) > 1:
        remarks.append(note(f"joined on time: {spans}"))
        first_s = min(track.times_s[0] for track in needed if track.levels)
        last_s = max(track.times_s[-1] for track in needed if track.levels)
        if (lost_s := times_s[0] - first_s + last_s - times_s[-1]) > 0.99 * slowest.step_s:
            text = f"{lost_s:.6g} s at the ends, where not every signal was logged"
            remarks.append(warning(f"left out {text}") if lost_s > 0.1 * (last_s - first_s) else left_out(text))
    return np.asarray(times_s)
