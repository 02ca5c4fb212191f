"""The set-up behind the README's two commands."""

import shutil
import tomllib
from types import SimpleNamespace

import environment
import platforms
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((environment.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
TARGETS = [(python, name) for python in environment.PYTHONS for name in platforms.platforms(python)]


def by_name(requirements):
    return {canonicalize_name(each.name): each.specifier for each in map(Requirement, requirements)}


@pytest.mark.parametrize(("python", "name"), TARGETS)
def test_everything_that_is_asked_for_is_pinned_within_its_range(python, name):
    platform = platforms.platforms(python)[name]
    extras = [each for group in PROJECT["optional-dependencies"].values() for each in group]
    wanted = by_name(platform.applicable([*PROJECT["dependencies"], *extras, *environment.BUILD_TOOLS], python))
    pinned = by_name(platform.applicable(platforms.pins(), python))
    del wanted["tankrig"]
    for package, allowed in wanted.items():
        (pin,) = pinned[package]
        assert pin.operator == "==" and pin.version in allowed, package
    assert len({"pyqt5", "pyside6-essentials"} & set(wanted)) == 1
    assert ("mat-io" in wanted) == (python != "3.14" and name != "Linux ARM")


def test_the_constraints_name_no_place():
    assert "://" not in environment.CONSTRAINTS.read_text("utf-8")


def test_the_qt_versions_that_crash_are_excluded():
    allowed = by_name(platforms.WINDOWS.applicable(PROJECT["dependencies"], "3.11"))["pyqt5"]
    assert list(allowed.filter(["5.15.11", "5.15.12", "5.15.13"])) == ["5.15.11"]


@pytest.fixture
def failing_install(monkeypatch, tmp_path):
    """Gives the message of a set-up whose `pip install` fails."""

    def message(free_gb=50, network=True, python="3.11"):
        monkeypatch.setattr(environment, "FOLDER", tmp_path)
        monkeypatch.setattr(environment, "THIS_PYTHON", python)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_gb * 1e9))
        monkeypatch.setattr(
            environment, "_succeeds", lambda *words, **_: "--version" in words or ("download" in words and network)
        )
        with pytest.raises(SystemExit) as ending:
            environment.prepare()
        return str(ending.value)

    return message


def test_a_failed_install_names_its_cause(failing_install):
    assert "0.2 GB free" in failing_install(free_gb=0.2)
    assert "cannot reach" in failing_install(network=False)
    assert "not 3.19" in failing_install(python="3.19")
    assert "the network works" in failing_install()


def test_every_install_keeps_to_the_constraints(monkeypatch, tmp_path):
    commands = []
    monkeypatch.setattr(environment, "FOLDER", tmp_path)
    monkeypatch.setattr(environment, "_succeeds", lambda *words, **_: not commands.append(words))
    environment.prepare()
    installs = [words for words in commands if "install" in words]
    assert len(installs) == 2
    assert all(environment.CONSTRAINTS in words and "--only-binary=:all:" in words for words in installs)
