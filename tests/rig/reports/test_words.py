"""Reports are for people: no key of a file shows in their text or their figures."""

import html
import re
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from models.parameters import PARAMETERS
from rig import Campaign, Rig, TripError, load_run, replay
from rig.campaigns.plan import Limits
from rig.events import Event
from rig.faults.kinds import FAULT_KINDS, PART_TITLES, usual_fault
from rig.reports.run_report import write_run_report
from rig.reports.tables import amount, percent
from rig.reports.words import size_title, with_valves_named

NAMES = [*PART_TITLES, *(each.name for each in PARAMETERS), "pipe13", "pipe32", "pipe20", "setpoint"]
KEY = re.compile(rf"\b(?:[a-z\d]+(?:_[a-z\d]+)+|{'|'.join(NAMES)})\b")
BARE_NAME = re.compile(r"^(?:Warning: )?leak(?:[:,]| (?!in |or )\w).*", re.MULTILINE)
FAULTS = [usual_fault(kind, place) for kind in FAULT_KINDS.values() for place in kind.PLACES]

pytestmark = pytest.mark.figures


@pytest.fixture
def read(monkeypatch):
    """Checks a report, and gives its text with a line for each paragraph, cell and label. Folded files do not count."""
    labels = []

    def keep_labels(figure, *_, **__):  # drawing is what takes the time
        labels.extend(each.get_text() for each in figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", keep_labels)

    def checked(path):
        page = re.sub(r"<(style|pre)>.*?</\1>|</?strong>", "", Path(path).read_text("utf-8"), flags=re.DOTALL)
        text = "\n".join([html.unescape(re.sub(r"<[^>]*>", "\n", page)), *labels])
        assert not KEY.findall(text)
        assert not BARE_NAME.findall(text)
        return text

    return checked


def test_a_run_with_every_fault_and_a_trip(cli, read):
    with Rig(profile="worn", out="run", detectors=["leak", "GLRT"], speed="max") as rig:
        rig.run(20)
        rig.tune(6, 80)
        for fault in FAULTS:
            rig.inject(fault)
            rig.run(2)
            rig.clear_faults()
            rig.run(2)
        rig.set_setpoint(40, 15)
        rig.set_flows(100, 100)
        with pytest.raises(TripError):
            rig.run(200)
    cli("report", "run")
    text = read("run/report.html")
    for words in (*map(str, FAULTS), "Fault ends", "Controller tuned", "Tank 3", 'Detector "leak"', "FAR is the"):
        assert words in text
    assert size_title("cm_per_min", "cm/min") == "Drift (cm/min)"  # its panel is beyond those that the page draws
    assert 'The detector "leak" alarmed falsely' in text
    assert text.count('for the detectors "leak" and "GLRT": calibrated on') == 2  # the warning, and its event


def test_every_documented_kind_of_event(recorded, read):
    formats = (Path(__file__).parents[3] / "docs/formats.md").read_text("utf-8")
    kinds = re.findall(r"`(\w+)`", next(table for table in formats.split("\n\n") if "`link_lost`" in table))
    events = tuple(Event(0.0, kind, "text") for kind in kinds)
    write_run_report(replay(replace(load_run(recorded / "leak"), events=events), []), "run.html")
    assert "Link lost" in read("run.html")


def test_an_imported_log_with_valves(cli, read):
    rows = "".join(f"{t},30,20,45,15,30,{t > 5:d},{t > 6:d},{t < 8:d}\n" for t in range(10))
    Path("log.csv").write_text("t,u1,u2,h1,h2,h3,leak valve 3,outlet blockage,Valve 1-3\n" + rows)
    cli("import", "log.csv", "--out", "run")
    cli("report", "run")
    text = read("run/report.html")
    assert "the opening of the leak valve of tank 3 is 'leak valve 3'" in text
    assert "the blockage of the outlet valve marks a fault" in text


def test_commissioning(cli, read):
    cli("commission", "--out", "rig", "--samples", 300, "--speed", "max")
    text = read("rig/report.html")
    assert "Outflow coefficient of pipe 1-3" in text
    assert "Offset of sensor 3 (cm)" in text


def test_a_campaign_with_every_fault_and_every_limit(read):
    faults = [fault.model_dump(exclude_defaults=True) | {"kind": fault.kind} for fault in FAULTS]
    faults += [{"kind": "none"}, faults[0] | {"shape": "ramp", "ramp_samples": 20, "with": [faults[-1]]}]
    limits = {key: 0.5 for key in Limits.model_fields if key.startswith(("min", "max"))}
    plan = {"designs": ["leak", "GLRT"], "repeats": 3, "healthy_samples": 30, "faulty_samples": 50, "noise": "skewed"}
    summary = Campaign(plan | {"fault": faults, "limits": limits}, "out", profile="worn").run_batch()
    text = read("out/report.html")
    for words in ("Bias (cm)", "Opening", "faulty sensor 2", "clogged outlet", "Longest delay: leak"):
        assert f"\n{words}" in text
    assert 'The detector "leak" alarmed falsely' in text
    assert 'for the detectors "leak" and "GLRT": calibrated on' in text
    assert {each.name.partition(":")[0] for each in summary.limits} == set(limits)  # programs read these


def test_users_own_words_stay(recorded):
    note = "leak: leak3 is my_valve"
    write_run_report(replay(replace(load_run(recorded / "leak"), events=(Event(0.0, "note", note),))), "run.html")
    assert f">{note}<" in Path("run.html").read_text("utf-8")
    assert with_valves_named("h1 is 'the leak3 is here' (cm)") == "h1 is 'the leak3 is here' (cm)"


def test_a_minus_sign_is_not_put_beside_a_dash():
    assert (percent(0.02, (-0.03, 0.07)), amount(2, "s", (1, 3))) == ("2.0 % (-3.0 to 7.0)", "2 s (1–3)")
