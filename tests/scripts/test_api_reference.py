import inspect
import re

import api_reference
import numpy as np
from contract import public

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
    monkeypatch.setattr(api_reference, "MEMBERS", {"A": ["x", "m"]})
    assert api_reference.undocumented() == ["A", "A.m", "f", "N"]


def test_every_public_name_is_there_with_its_arguments():
    sections = dict(re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", PAGE, re.DOTALL | re.MULTILINE))
    for label, value in public().items():
        name = re.split("[. ]", label)[-1]
        assert name in sections
        if inspect.isfunction(value):
            call = sections[name].strip().partition("\n\n")[0]
            assert re.findall(r"(?<!lambda )\b(\w+): ", call) == list(inspect.signature(value).parameters)


def test_every_member_that_the_manual_uses_is_listed():
    """A member counts as used where a page or an example writes it after a dot."""
    root = api_reference.PAGE.parents[1]
    pages = [page for page in root.glob("docs/*.md") if page.stem not in ("reference", "architecture")]
    texts = [
        code for page in pages for code in re.findall(r"```python.*?```|`\w+\.\w+\(.*?`", page.read_text("utf-8"), re.S)
    ]
    texts += [file.read_text("utf-8") for file in root.glob("scripts/examples/*.py")]
    used = set(re.findall(r"(?<!self)(?<!np)\.(\w+)", "\n".join(texts)))
    kinds = [kind for kind in public().values() if inspect.isclass(kind)]
    ours = {
        each.name
        for kind in kinds
        for each in api_reference.definitions(api_reference.defined(kind.__module__, kind.__name__).node.body)
    }
    listed = {name for names in api_reference.MEMBERS.values() for name in names}
    numpys = set(dir(np.ndarray))
    assert used & ours - listed - numpys == set()
