import json
import os
import shutil
import time
from pathlib import Path
from typing import NamedTuple

# Before numpy and Qt load: parallel test workers must not each start a thread for every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["QT_QPA_PLATFORM"] = "offscreen"
# The tests start many processes, and each would otherwise compile the project afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from approval import check_approved
from holding import Holder
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure
from shell import Shell

from rig import Leak, Rig, load_run, tour
from rig.campaigns.report import files as outputs
from rig.cli import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--approve", action="store_true", help="write what the tests see to tests/approved")


@pytest.fixture
def approved(request, tmp_path_factory):
    """Compares lines with those in this test's file under tests/approved."""
    return lambda lines: check_approved(request, lines, tmp_path_factory.getbasetemp())


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("TANKRIG_STATE_DIR", str(tmp_path / "state"))
    monkeypatch.setenv("TANKRIG_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "logs").is_dir():
        pytest.skip("the outside data are not here")
    return folder


@pytest.fixture(scope="session")
def tool():
    def find(name):
        if not shutil.which(name):
            (pytest.fail if os.environ.get("TANKRIG_REQUIRE_TOOLS") else pytest.skip)(f"{name} is not installed")
        return name

    return find


@pytest.fixture
def excel(monkeypatch):
    """Another program, which holds files open."""
    holder = Holder(monkeypatch)
    yield holder
    holder.release()


@pytest.fixture
def no_campaign_report(monkeypatch):
    """For tests of a campaign's numbers, which take far less time than its figures."""
    monkeypatch.setattr(outputs, "write_campaign_report", lambda *_: None)


@pytest.fixture(autouse=True)
def undrawn_charts(request, monkeypatch):
    """Charts take most of a small campaign's time, so only the tests that are marked `figures` draw them."""
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("rig.reports.page.figure_of", lambda _: Figure())


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs `tankrig` in this process, and checks its exit status."""

    def run(*arguments, status=0):
        capsys.readouterr()
        result = Result(main(list(map(str, arguments))), *capsys.readouterr())
        assert status in (None, result.status), result.out + result.err
        return result

    return run


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A folder with a steady run, a tour, and a run with a leak of 0.2 in tank 3 from sample 100."""
    folder = tmp_path_factory.mktemp("recorded")
    with Rig("emulator://?seed=7", speed="max", out=folder / "steady") as rig:
        rig.run(1000)
        rig.new_run(folder / "tour")
        tour(rig, 1200)
    with Rig("emulator://?seed=8", speed="max", out=folder / "leak", detectors=["leak", "DR1-U"]) as rig:
        rig.inject(Leak(tank=3, opening=0.2), after=100)
        rig.note("=SUM(A1) <b>é</b>")
        rig.run(200)
    return folder


@pytest.fixture(scope="session")
def steady(recorded):
    return load_run(recorded / "steady")


@pytest.fixture
def zone(monkeypatch):
    """Sets this computer's time zone."""
    if not hasattr(time, "tzset"):
        pytest.skip("the zone cannot be changed here")

    def change(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield change
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def shell(cli, approved, monkeypatch):
    """Runs commands, and notes what they print, write and draw."""
    return Shell(cli, approved, monkeypatch)
