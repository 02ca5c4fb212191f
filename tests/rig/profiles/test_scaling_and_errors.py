"""Defaults that follow the plant, and errors that come all at once."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import InputError
from rig import load_profile
from rig.safety.overflow import highest_guarded_cm


def loaded(text):
    Path("lab.toml").write_text(f'format = 2\nextends = "dts200"\nname = "lab"\n{text}')
    return load_profile("lab.toml")


def keys_refused(text):
    with pytest.raises(InputError) as refusal:
        loaded(text)
    return re.findall(r"(?:\(\d+\)|lab\.toml:) ([a-z][\w.\[\]]+):", str(refusal.value))


@given(st.floats(10, 2000), st.floats(10, 59), st.floats(1, 100), st.none() | st.floats(0.001, 0.02))
def test_the_size_alone_describes_a_small_rig(area, height, pump, pipe):
    plant = f"[plant]\ntank_area_cm2 = {area}\nheight_cm = {height}\npump_max_cm3s = {pump}\n"
    profile = loaded(plant + (f"pipe_area_cm2 = {pipe * pump}" if pipe else ""))
    assert max(profile.controller.setpoint_cm) <= highest_guarded_cm(profile)
    assert profile.steady_flows(*profile.controller.setpoint_cm).max() < 0.75 * pump


def test_what_is_stated_is_kept_and_what_is_scaled_is_told(caplog):
    profile = loaded("[plant]\nheight_cm = 31\n[controller]\ngain_cm2s = 2")
    assert (profile.limits.level_cm, profile.controller.gain_cm2s) == (29, 2)
    assert "limits.level_cm = 29" in caplog.text
    assert "gain_cm2s" not in caplog.text


def test_a_profile_that_always_loaded_keeps_its_meaning(caplog):
    profile = loaded("[plant]\ntank_area_cm2 = 80\nheight_cm = 100")
    assert (profile.limits, profile.controller) == (load_profile().limits, load_profile().controller)
    assert not caplog.text


def test_a_stated_limit_is_never_scaled():
    assert keys_refused("[plant]\nheight_cm = 30\n[limits]\nlevel_cm = 40\nsensor_range_cm = [0, 50]") == [
        "limits.level_cm"
    ]


def test_bad_values_and_contradictions_come_at_once():
    text = """
        [limits]
        level_cm = 61
        [controller]
        gian_cm2s = 4
        period_s = "often"
        [watchdog]
        timeout_s = 0.2
        [channels]
        h2 = { table = "input", address = 0, points = [[0, 0], [6200, 62]] }
        u2 = { table = "holding", address = 0, points = [[0, 0], [10000, 100]] }
    """
    wanted = ["controller.period_s", "controller.gian_cm2s", "limits.level_cm", "watchdog.timeout_s"]
    assert keys_refused(text) == [*wanted, "channels.h1", "channels.u1"]


@pytest.mark.parametrize(
    ("text", "key"),
    [("plant = 3", "plant"), ("limits = 3\n[plant]", "limits"), ("[plant]\nheight_cm = 'low'", "plant.height_cm")],
)
def test_a_section_that_makes_no_sense_is_named_alone(text, key):
    assert keys_refused(text) == [key]
