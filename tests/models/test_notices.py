import copy
import json
import pickle
import re
from pathlib import Path

import pytest

from designs.files import check_free, naming
from gui import wording as app
from models import InputError
from models.notices import Notice, kind_of
from rig.cli import wording as cli

ROOT = Path(__file__).parents[2]


def sources(*packages):
    return {path: path.read_text("utf-8") for package in packages for path in (ROOT / package).rglob("*.py")}


def test_each_reader_gets_a_remedy_that_they_can_follow(tmp_path):
    path = tmp_path / "$source {x}.csv"
    path.touch()
    with pytest.raises(InputError) as raised, naming("export"):
        check_free(path)
    problem = f"export: {path}: already exists; choose another name"
    assert kind_of(raised.value) == "exists"
    assert str(raised.value) == f"{problem}, or pass overwrite=True"
    assert cli.in_cli_words(raised.value) == f"{problem}, or allow overwriting with --force"
    assert app.in_app_words(raised.value) == problem


def test_a_notice_is_text_that_survives_a_worker_process():
    notice = Notice("wrong-clock", "$scale times too fast", "check it", scale=2)
    assert json.loads(json.dumps(notice)) == "2 times too fast; check it"
    for twin in (copy.deepcopy(notice), pickle.loads(pickle.dumps(InputError(notice))).args[0]):
        assert (twin, twin.kind, twin.facts) == (notice, "wrong-clock", {"scale": 2})


def test_the_lower_layers_name_no_flag():
    assert not [path for path, text in sources("models", "designs").items() if re.search(r"[ \"`]--[a-z]", text)]
