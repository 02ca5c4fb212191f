"""Trials that share 15 recorded minutes of `rough`: how often their intervals hold, and their time beside a batch."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import healthy
from benchmarks.search import LEAK, WITHIN_S, commissioned
from benchmarks.tools import Table, Target, in_new_process, memory_mb, percent, timed, under_a_gigabyte
from designs import Design
from models.series import Series
from rig import Campaign, Profile, Run
from rig.campaigns.summary import Summary
from rig.runs.run import RunInfo

RECORDED = 900
SIZES_CM3S = [0.6, 0.8, 0.9, 1.0, 1.1, 1.3, 1.7]
PLAN = {"healthy_s": 90, "faulty_s": WITHIN_S, "fault": [LEAK | {"flow_cm3s": SIZES_CM3S}]}


def as_run(series: Series, profile: Profile, design: Design) -> Run:
    count = len(series.levels)
    return Run(
        name="recorded",
        info=RunInfo.new(series.period_s, design.training.apparatus, profile, "emulator://"),
        t=series.period_s * np.arange(count),
        flows=series.flows,
        levels=series.levels,
        leaks=np.zeros((count, 3)),
        valid=series.valid,
        setpoints=np.tile(healthy.HOME, (count, 1)),
        added_cm=np.zeros((count, 3)),
        fault=np.zeros(count, bool),
        scored=series.valid,
        events=(),
    )


def figures(plan: dict[str, Any], profile: Profile, design: Design, runs: list[Run]) -> Summary:
    """A campaign's, without its diagnoses and its report, which would take most of the time."""
    campaign = Campaign(plan, "unused", profile=profile, detectors=[_Plain(design)], on=runs)
    with tempfile.TemporaryDirectory() as scratch, mock.patch("rig.campaigns.report.files.write_campaign_report"):
        campaign.folder = Path(scratch)
        return campaign.run_batch(jobs=1)


class _Plain:
    """The design's statistic alone."""

    def __init__(self, design: Design) -> None:
        self.name = design.name
        self.window = design.window
        self.statistic = design.statistic
        self.verdicts = design.verdicts


def coverage(profile: Profile, design: Design, recordings: int, repeats: int) -> Table:
    """The mean over all the recordings is taken as true."""
    runs = [as_run(each, profile, design) for each in healthy.healthy_series(recordings, RECORDED, 7000, profile)]
    summaries = [figures(PLAN | {"repeats": repeats}, profile, design, [run]) for run in runs]
    rows: list[dict[str, str | Target]] = []
    pods = np.array([[each.pod or 0.0 for each in summary.results] for summary in summaries]).mean(axis=0)
    for key, title in (("pod", "POD"), ("fdr", "FDR"), ("fdr_at_equal_far", "FDR at equal FAR")):
        values = np.array([[getattr(each, key) for each in summary.results] for summary in summaries])
        ends = np.array([[getattr(each, f"{key}_interval") for each in summary.results] for summary in summaries])
        true = values.mean(axis=0)
        held = np.mean((ends[..., 0] <= true + 0.001) & (true - 0.001 <= ends[..., 1]), axis=0)
        shares = f"{percent(float(np.median(held)))} ({percent(held.min())})"
        rows.append({"Figure": title, "Holds, median size (worst)": Target(shares, held.min() >= 0.93)})
    true_a90 = np.interp(0.9, pods + 1e-9 * np.arange(len(pods)), SIZES_CM3S)
    covers = float(np.mean([(summary.searches[0].a90_95 or np.inf) >= true_a90 for summary in summaries]))
    rows.append({"Figure": "a90/95", "Holds, median size (worst)": Target(percent(covers), covers >= 0.93)})
    return rows


def whole_campaign(profile: Profile, design: Design, repeats: int, is_laid: bool) -> tuple[float, float]:
    (series,) = healthy.healthy_series(1, RECORDED, 7000, profile)
    runs = [as_run(series, profile, design)] if is_laid else []
    campaign = Campaign(PLAN | {"repeats": repeats}, f"timed-{is_laid}", profile=profile, detectors=[design], on=runs)
    return timed(campaign.run_batch, jobs=1)[0], memory_mb(peak=True)


def measure(quick: bool) -> Iterator[Table]:
    profile, design = commissioned()
    yield coverage(profile, design, 1 if quick else 100, 3 if quick else 20)
    repeats = 1 if quick else 1000
    batch_s, _ = in_new_process(whole_campaign, profile, design, repeats, False)
    laid_s, peak_mb = in_new_process(whole_campaign, profile, design, repeats, True)
    ratio = laid_s / batch_s
    yield [
        {
            "Trials": f"{repeats * len(SIZES_CM3S):,}",
            "Over a recording": f"{laid_s:.1f} s",
            "Share of a batch's time (at most 2)": Target(f"{ratio:.2f}", ratio <= 2),
            "Peak memory": under_a_gigabyte(peak_mb),
        }
    ]
