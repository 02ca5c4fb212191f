import inspect
import re

import api_reference
from contract import RESULTS

import designs
import models
import rig

PAGE = api_reference.PAGE.read_text("utf-8")


def test_the_page_is_current():
    assert api_reference.page() == PAGE, "run python scripts/api_reference.py"


def test_every_public_name_has_a_docstring():
    assert api_reference.undocumented() == []


def test_a_missing_docstring_is_noticed(monkeypatch, tmp_path):
    # A dataclass makes up a __doc__, which must not count.
    (tmp_path / "bare.py").write_text(
        "from dataclasses import dataclass\n__all__ = ['A', 'f', 'N']\nN = 1\ndef f(): ...\n"
        "@dataclass\nclass A:\n    x: int\n    def m(self): ...\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(api_reference, "PACKAGES", ("bare",))
    monkeypatch.setattr(api_reference, "RESULTS", {})
    assert api_reference.undocumented() == ["A", "A.m", "f", "N"]


def test_every_public_name_is_there_with_its_arguments():
    sections = dict(re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", PAGE, re.DOTALL | re.MULTILINE))
    public = {name: getattr(package, name) for package in (models, designs, rig) for name in package.__all__}
    assert {*public, *(kind.__name__ for kind in RESULTS)} <= set(sections)
    for name, value in public.items():
        if inspect.isfunction(value):
            call = sections[name].strip().partition("\n\n")[0]
            assert re.findall(r"(?<!lambda )\b(\w+): ", call) == list(inspect.signature(value).parameters)
