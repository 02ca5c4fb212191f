"""The emulated water, pumps and sensors: one apparatus for the server, or thousands for a batch."""

import functools
import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from models.base import Array, Schema
from models.integration import advance
from models.plant import Plant, Quantity, Valves, columns, join
from rig.emulator.failures import Failures
from rig.profiles.profile import EmulatorSettings, NoiseFamily, Profile
from rig.profiles.storage import load_profile
from rig.profiles.valves import flow_shares
from rig.profiles.variation import varied

# Noise is drawn in blocks of this many steps everywhere, so that a seed means the same in a batch and on the server.
NOISE_BLOCK = 64
MAX_MISMATCH = 3.0
RIPPLE_LENGTH_CM = 17.0
_KEYS_SINCE_FORMAT_2: dict[type[Schema], tuple[str, ...]] = {
    EmulatorSettings: ("splash_cm", "sensor_ripple_cm", "sensor3_jump_cm", "unit"),
    Plant: (
        *("pump_dead_band_cm3s", "pump_lag_s", "pipe_exponent", "outlet_head_cm", "outlet_shut"),
        *("sensor_span", "sensor_bow_cm", "drains"),
    ),
}

_Draw = Callable[[np.random.Generator, tuple[int, int]], Array]
# Each has mean 0 and variance 1.
_UNIT_NOISE: dict[NoiseFamily, _Draw] = {
    "student-t": lambda random, shape: random.standard_t(5, shape) * math.sqrt(3 / 5),
    "gaussian": lambda random, shape: random.standard_normal(shape),
    "laplace": lambda random, shape: random.laplace(0, math.sqrt(1 / 2), shape),
    "uniform": lambda random, shape: random.uniform(-math.sqrt(3), math.sqrt(3), shape),
    "skewed": lambda random, shape: (random.standard_gamma(2, shape) - 2) / math.sqrt(2),
    "two-peaked": lambda random, shape: random.normal(random.choice([-0.9, 0.9], shape), math.sqrt(0.19)),
}


@functools.cache
def _worn() -> Profile:
    return load_profile("worn")


def emulated(profile: Profile, noise: NoiseFamily | None = None, mismatch: float = 0.0) -> EmulatorSettings:
    """The profile's emulator settings, plus `mismatch` times the `worn` profile's departures from nominal."""
    settings: dict[str, Any] = profile.emulator.model_dump() | {"plant": profile.emulator_plant.model_dump()}
    settings["valves"] = profile.true_valves
    settings["noise"] = noise or settings["noise"]
    if mismatch:
        worn = _worn()
        for (key, nominal), (_, used) in zip(worn.plant, worn.true_plant, strict=True):
            if used != nominal:
                settings["plant"][key] = (settings["plant"][key] + mismatch * np.subtract(used, nominal)).tolist()
        settings["pump_lag_s"] += mismatch * worn.emulator.pump_lag_s
        settings["drift_cm"] += mismatch * worn.emulator.drift_cm
    return EmulatorSettings.model_validate(settings)


def fingerprint(settings: EmulatorSettings) -> int:
    """Return a digest that differs between emulators whose healthy data differ, but not between a unit's days."""
    content = settings.model_dump(exclude={"start_cm", "cutoff", "points", "day", "valves"})
    # Designs keep this number, so a key that was added later counts only when it is set.
    for model, values in ((EmulatorSettings, content), (Plant, content["plant"])):
        for key in _KEYS_SINCE_FORMAT_2[model]:
            if values[key] == model.model_fields[key].default:
                del values[key]
    return zlib.crc32(repr(content).encode())


class Physics:
    """The emulated water and its noise. `seeds` and `start_cm` (h1, h2) are for one rig, or for each of n."""

    def __init__(
        self, settings: EmulatorSettings, seeds: int | Sequence[int], start_cm: Array, failures: Failures | None = None
    ) -> None:
        assert settings.plant is not None
        self.settings = settings
        self.failures = failures
        self.plant = varied(settings.plant, settings.unit, settings.day)
        self._pump_lag_s = settings.pump_lag_s or self.plant.pump_lag_s
        self._single = isinstance(seeds, int)
        self._randoms = [np.random.default_rng(seed) for seed in ([seeds] if isinstance(seeds, int) else seeds)]
        self._drift_phase = self._per_trial(np.array([random.random(3) for random in self._randoms]).T) * 2 * np.pi
        self._noise = np.empty(0)
        self._drawn = 0
        h1, h2 = columns(start_cm)
        self.levels = join([h1, h2, self.plant.middle_level(h1, h2)])
        self.time_s = 0.0
        self.spilled_cm3: Quantity = 0.0
        self.cut_off: Quantity = False
        self._lagged: Array | None = None
        self._disturbance = np.zeros(2)
        self._sense(kept=0.0, pumps=np.zeros_like(start_cm, float), seconds=0.0)

    def begin_failures(self) -> Failures:
        self.failures = Failures()
        self.failures.sensed(self._sensed(), 0.0)  # where a sensor will stick
        return self.failures

    def _per_trial(self, values: Array) -> Array:
        """Turn (k, trials) to (k,) or (trials, k)."""
        return values[:, 0] if self._single else values.T

    def _next_noise(self) -> Array:
        if self._drawn % NOISE_BLOCK == 0:
            draw = _UNIT_NOISE[self.settings.noise]
            block = np.empty((len(self._randoms), 5, NOISE_BLOCK))
            for random, own in zip(self._randoms, block, strict=True):
                own[:3] = draw(random, (3, NOISE_BLOCK))
                random.standard_normal(out=own[3:])
            self._noise = np.ascontiguousarray(block.T)
        self._drawn += 1
        return self._per_trial(self._noise[(self._drawn - 1) % NOISE_BLOCK])

    def _sense(self, kept: float, pumps: Array, seconds: float) -> None:
        """Take new readings, and move the pumps' disturbance on, keeping that share of it."""
        settings = self.settings
        noise = self._next_noise()
        fresh = settings.pump_noise_cm3s * math.sqrt(1 - kept**2) * noise[..., 3:]
        self._disturbance = fresh + kept * self._disturbance
        sensed = self.failures.sensed(self._sensed(), seconds) if self.failures else self._sensed()
        readings = sensed + self._level_noise_cm(pumps) * noise[..., :3] + self.plant.sensor_offset_cm
        if settings.drift_cm:
            readings += settings.drift_cm * np.sin(
                self._drift_phase + 2 * np.pi * self.time_s / settings.drift_period_s
            )
        quantum = settings.quantum_cm
        self.readings: Array = np.rint(readings / quantum) * quantum if quantum else readings

    def _sensed(self) -> Array:
        settings = self.settings
        sensed = self.plant.sensed(self.levels)
        if settings.sensor_ripple_cm:
            phase = 2 * np.pi * self.levels / RIPPLE_LENGTH_CM + settings.unit + np.array([0.0, 2.0, 4.0])
            sensed = sensed + settings.sensor_ripple_cm * np.sin(phase)
        at_cm, jump_cm = settings.sensor3_jump_cm
        if jump_cm:
            sensed = sensed + (self.levels > at_cm) * np.array([0.0, 0.0, jump_cm])
        return sensed

    def _level_noise_cm(self, pumps: Array) -> Quantity:
        settings = self.settings
        if not settings.splash_cm:
            return settings.level_noise_cm
        q1, q2 = columns(pumps)
        return np.sqrt(
            settings.level_noise_cm**2 + settings.splash_cm**2 / self.plant.pump_max_cm3s * join([q1, q2, 0 * q1])
        )

    def advance(self, commands: Array, valves: Valves, seconds: float) -> None:
        settings = self.settings
        wanted = self.plant.delivered(commands)
        if lag_s := self._pump_lag_s:
            behind = 0.0 if self._lagged is None else self._lagged - wanted
            decay = math.exp(-seconds / lag_s)
            self._lagged = wanted + behind * decay
            wanted = wanted + behind * (1 - decay) * lag_s / seconds
        pumps = np.maximum(wanted + self._disturbance * (commands > self.plant.pump_dead_band_cm3s), 0.0)
        if self.failures:
            pumps = self.failures.pumped(pumps)
        if np.any(self.cut_off):
            pumps = pumps * ~np.asarray(self.cut_off)[..., None]
        shares = flow_shares(settings.valves or {}, self.plant, valves)
        self.levels, spilled = advance(self.plant, self.levels, pumps, seconds, shares)
        self.spilled_cm3 = self.spilled_cm3 + spilled
        self.time_s += seconds
        if settings.cutoff:
            h1, h2, h3 = columns(self.levels)
            rim = self.plant.height_cm - 1e-9
            self.cut_off = (h1 >= rim) | (h2 >= rim) | (h3 >= rim)
        self._sense(kept=settings.pump_noise_correlation ** (seconds / 5), pumps=pumps, seconds=seconds)
