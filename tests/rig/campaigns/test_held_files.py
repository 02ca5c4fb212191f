"""No file that another program holds ends a campaign."""

import json
import logging
from pathlib import Path
from types import SimpleNamespace

import pytest

from designs import held
from rig import Campaign, Sample, StoppedError
from rig.safety import trips

pytestmark = pytest.mark.usefixtures("no_campaign_report")

LEAK = {"kind": "leak", "tank": 3, "flow_cm3s": 10.0}
PLAN = {"repeats": 2, "healthy_samples": 15, "faulty_samples": 10, "recovery_samples": 1, "fault": [LEAK]}
NEVER = SimpleNamespace(name="never", window=1, statistic=lambda levels, _: 0 * levels[..., 0, 2])


def new_campaign():
    return Campaign(PLAN, "out", detectors=[NEVER])


@pytest.fixture
def when_told(caplog):
    """Does something once tankrig says that it is waiting for a file."""
    actions = []

    def notice(record):
        if "the work goes on" in record.getMessage():
            actions.pop()()
        return True

    logging.getLogger("tankrig").addFilter(notice)
    yield actions.append
    logging.getLogger("tankrig").removeFilter(notice)
    assert not actions


def run_until_then(campaign, is_time, action):
    pending = [action]

    def listen(message):
        if pending and isinstance(message, Sample) and rig.folder and is_time(rig.folder.name, message):
            pending.pop()(rig)

    with campaign.connect() as rig:
        rig.subscribe(listen)
        return campaign.run(rig)


def in_second_trial(run, sample):
    return run == "trial-00002" and sample.fault


def test_results_are_saved_beside_open_ones(excel, caplog):
    def open_them(_):
        for name in ("trials.csv", "status.json", "summary.json"):
            Path("out", name).touch()
            excel.hold(Path("out", name))

    assert run_until_then(new_campaign(), in_second_trial, open_them).complete
    assert json.loads(Path("out/summary.tankrig-new.json").read_text())["complete"]
    assert "trials.csv: is open in another program" in caplog.text
    beside = Path("out/trials.tankrig-new.csv").read_bytes()
    assert len(beside.splitlines()) == len(Path("out/trials.csv").read_bytes().splitlines()) + 1
    excel.release()
    new_campaign().run()
    assert Path("out/trials.csv").read_bytes() == beside
    assert not list(Path("out").glob("*tankrig-new*"))


def test_the_journal_is_waited_for(excel, when_told):
    when_told(excel.release)
    assert run_until_then(new_campaign(), in_second_trial, lambda _: excel.hold("out/journal.jsonl")).complete


def test_the_wait_can_be_aborted(excel, when_told):
    campaign = new_campaign()
    when_told(campaign.abort)
    with pytest.raises(StoppedError):
        run_until_then(campaign, in_second_trial, lambda _: excel.hold("out/journal.jsonl"))


@pytest.mark.parametrize("held_by", ["tankrig", "another program"])
def test_a_spoilt_trial_is_set_aside_once_its_log_is_closed(excel, when_told, monkeypatch, held_by):
    def spoil(rig):
        if held_by == "tankrig":
            monkeypatch.setattr(held, "PATIENCE_S", 60)
        else:
            excel.hold(rig.folder / "run.json")
            when_told(excel.release)
        rig._call(lambda: rig._supervisor.trip_for(trips.link_down(3, 2)))

    summary = run_until_then(new_campaign(), in_second_trial, spoil)
    assert (summary.complete, summary.retried) == (True, 1)
    assert Path("out/runs/trial-00002-spoilt/samples.csv").exists()
