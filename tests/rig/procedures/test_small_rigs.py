"""Bench-top rigs, described by their size alone."""

from pathlib import Path

import pytest
from helpers import Obliging, changed, patient

from rig import Emulator, Rig, load_profile
from rig.procedures.commissioning_tour import tour_legs
from rig.procedures.wiring import try_wiring
from rig.safety.overflow import highest_guarded_cm

SIZES = {"bench": (30, 0.07, 30, 10), "tiny": (20, 0.05, 15, 6), "fast": (40, 0.5, 35, 64)}


class Watching(Obliging):
    def __init__(self, last_tank):
        self.last_tank = last_tank

    def number(self, text, suggested):
        return self.last_tank


@pytest.fixture(params=SIZES)
def small(request):
    area, pipe, height, pump = SIZES[request.param]
    plant = f"tank_area_cm2 = {area}\npipe_area_cm2 = {pipe}\nheight_cm = {height}\npump_max_cm3s = {pump}"
    Path("small.toml").write_text(f'format = 2\nextends = "dts200"\nname = "small"\n[plant]\n{plant}')
    pumps = {f"u{n + 1}": {"table": "holding", "address": n, "points": [(0, 0), (10000, pump)]} for n in (0, 1)}
    return patient(load_profile("small.toml"), channels=pumps)


@pytest.mark.parametrize("mistake", [None, "pumps", "sensors", "u2"])
def test_the_wiring_test_passes_them_or_names_the_mistake(small, mistake):
    wired = small.channels.model_dump()
    believed = {
        None: {},
        "pumps": {"u1": wired["u2"], "u2": wired["u1"]},
        "sensors": {"h2": wired["h3"], "h3": wired["h2"]},
        "u2": {"u2": wired["u2"] | {"points": [(10000, 0), (0, small.plant.pump_max_cm3s)]}},
    }[mistake]
    with Emulator(small, empty=True) as device:
        result = try_wiring(device.url, changed(small, channels=believed), Watching(1 if mistake == "pumps" else 2))
        assert device.peak_cm < 0.6 * small.plant.height_cm
    assert [each.topic for each in result.findings if each.status == "problem"] == ([mistake] if mistake else [])


def test_the_scaled_controller_fills_them_and_holds_the_set_point(small):
    with Rig("emulator://?seed=1&start=empty", small, speed="max") as rig:
        levels = rig.run(200).levels
    assert levels[:2] == pytest.approx(small.controller.setpoint_cm, abs=0.5)


def test_the_tour_stays_where_the_overflow_guard_works(small):
    assert max(map(max, tour_legs(small, 1200))) <= highest_guarded_cm(small)
