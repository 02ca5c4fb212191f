"""Runs the manual's examples, and follows its links."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from rig import Campaign, load_profile
from rig.cli.app import program

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(block):
    lines = [shlex.split(line.replace("python3 scripts/run.py ", "tankrig ", 1), True) for line in block.splitlines()]
    return [words[1:] for words in lines if words[:1] == ["tankrig"] and words[1:]]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_work(cli, page):
    for language, block in blocks(page):
        if language == "python":
            Path("example.py").write_text(block, "utf-8")
            runpy.run_path("example.py")
        elif "[[stage]]" in block:
            Path("schedule.toml").write_text(block, "utf-8")
        elif language == "toml":
            file = Path("plan.toml" if "[[fault]]" in block else "profile.toml")
            file.write_text(block, "utf-8")
            assert (Campaign(file, "unused").plan if file.stem == "plan" else load_profile(file)).name in block
        elif language == "sh":
            for arguments in commands(block):
                cli(*arguments)
        else:  # these need an apparatus or someone's own files, so they are only parsed
            assert language == "console"
            for name, *arguments in commands(block):
                program().commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
