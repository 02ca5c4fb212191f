"""Everything that tankrig knows about one apparatus."""

import math
import zlib
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from designs.files import FORMAT, Format, validate
from models.base import Array, InputError, Schema
from models.drift import Drift
from models.notices import Key, Notice
from models.plant import LEVEL_NAMES, VALVE_NAMES, Plant, columns, join
from rig.profiles.channels import (
    Channel,
    DrivenValve,
    Interlock,
    Location,
    MotorValve,
    Output,
    Span,
    Status,
    Valve,
    Write,
)
from rig.profiles.contradictions import all_at_once, contradictions
from rig.profiles.valves import ValveCurve, ValveName
from rig.profiles.variation import varied

NoiseFamily: TypeAlias = Literal["student-t", "gaussian", "laplace", "uniform", "skewed", "two-peaked"]
NOISE_FAMILIES: tuple[NoiseFamily, ...] = get_args(NoiseFamily)
SHORTEST_PERIOD_S = 0.01


class Limits(Schema):
    level_cm: float = Field(default=58.0, gt=0, description="a level this high trips the rig")
    sensor_range_cm: tuple[float, float] = (-3.0, 65.0)
    still_cm: float = Field(default=0.035, ge=0, le=1, description="a reading that moves less than this may be frozen")
    frozen_margin_cm: float = Field(default=3.0, ge=0.5, le=10)
    wild_cm: float = Field(default=2.5, ge=0.2, le=50, description="a jump this large is believed only if it lasts")
    prompt_timeout_s: float = Field(default=300.0, gt=0, le=86_400)


PerLoop: TypeAlias = float | tuple[float, float]


class Control(Schema):
    """The built-in PI. Each of its settings is one number, or two for the loops of tanks 1 and 2."""

    period_s: float = Field(default=5.0, ge=SHORTEST_PERIOD_S)
    setpoint_cm: tuple[float, float] = (45.0, 15.0)
    gain_cm2s: PerLoop = Field(default=5.0, description="cm³/s less flow for each cm that the level rises")
    integral_time_s: PerLoop = 100.0
    setpoint_weight: PerLoop = Field(default=0.0, description="how much of the gain acts on a new set point")

    @field_validator("gain_cm2s", "integral_time_s", "setpoint_weight", mode="wrap")
    @classmethod
    def _check_setting(cls, value: Any, parse: ValidatorFunctionWrapHandler, info: ValidationInfo) -> PerLoop:
        try:
            setting: PerLoop = parse(value)
        except ValidationError:
            raise ValueError("must be one number, or two such as [5, 8] for tanks 1 and 2") from None
        if info.field_name != "setpoint_weight" and np.min(setting) <= 0:
            raise ValueError("should be greater than 0")
        if info.field_name == "setpoint_weight" and not 0 <= np.min(setting) <= np.max(setting) <= 1:
            raise ValueError("should lie in 0..1")
        return setting


class LinkSettings(Schema):
    unit: int = Field(default=1, ge=0, le=255)
    poll_s: float = Field(default=0.25, ge=0.01, le=2)
    timeout_s: float = Field(default=0.3, ge=0.005, le=5)
    max_read_gap: int = Field(default=4, ge=0, le=100)
    pause_s: float = Field(default=0.0, ge=0, le=1, description="between a reply and the next request")
    single_writes: bool = Field(default=False, description="functions 5 and 6 only")
    loose_header: bool = Field(default=False, description="accept replies with transaction 0 or another unit id")


class Channels(Schema):
    h1: Channel
    h2: Channel
    h3: Channel
    u1: Output
    u2: Output
    leak1: Valve | None = None
    leak2: Valve | None = None
    leak3: Valve | None = None
    clog13: Valve | None = None
    clog32: Valve | None = None
    clog20: Valve | None = None
    status: Status | None = None

    @property
    def levels(self) -> tuple[Channel, ...]:
        return self.h1, self.h2, self.h3

    @property
    def pumps(self) -> tuple[Output, ...]:
        return self.u1, self.u2

    @property
    def valves(self) -> tuple[Valve | None, ...]:
        return self.leak1, self.leak2, self.leak3, self.clog13, self.clog32, self.clog20

    @property
    def inputs(self) -> dict[str, Location]:
        named: dict[str, Location] = dict(zip(LEVEL_NAMES, self.levels, strict=True))
        if self.status:
            named["status"] = self.status
        for name, valve in self.motors.items():
            named |= {f"{name}.{part}": location for part, location in valve.feedback.items()}
        return named

    @property
    def outputs(self) -> dict[str, Output]:
        """The outputs by name: pumps first, then the valves that can be driven."""
        valves = zip(VALVE_NAMES, self.valves, strict=True)
        return {"u1": self.u1, "u2": self.u2} | {name: v for name, v in valves if isinstance(v, DrivenValve)}

    @property
    def motors(self) -> dict[str, MotorValve]:
        return {name: v for name, v in zip(VALVE_NAMES, self.valves, strict=True) if isinstance(v, MotorValve)}

    @property
    def motor_lines(self) -> dict[str, Location]:
        lines: dict[str, Location] = {}
        for name, valve in self.motors.items():
            lines |= {f"{name}.open": valve.open, f"{name}.close": valve.close}
        return lines


class Watchdog(Schema):
    on_expiry: Literal["off", "raw-zero", "hold"] = Field(description="what the device does to its outputs")
    pumps_cut_by: Literal["relay", "release"] | None = Field(default=None, description="what else stops them then")
    timeout_s: float = Field(default=2.0, ge=0.1, le=10)
    arm: list[Write] = Field(default=[], max_length=16)
    feed: list[Write] = Field(default=[], max_length=16)
    clear: list[Write] = Field(default=[], max_length=16)


class SequenceWrites(Schema):
    start: list[Write] = Field(default=[], max_length=16, description="at each Start")
    stop: list[Write] = Field(default=[], max_length=16, description="at every stop, trip and exit")


class EmulatorSettings(Schema):
    plant: Plant | None = Field(default=None, description="the true plant, if it is not the profile's")
    points: dict[Literal["h1", "h2", "h3", "u1", "u2"], list[tuple[float, float]]] = Field(
        default={}, description="the true calibrations, where they are not the profile's"
    )
    valves: dict[ValveName, ValveCurve] | None = Field(
        default=None, description="the true curves, if they are not the profile's; any other valve is proportional"
    )
    start_cm: tuple[float, float] = (45.0, 15.0)
    noise: NoiseFamily = "student-t"
    level_noise_cm: float = Field(default=0.05, ge=0, le=5)
    quantum_cm: float = Field(default=0.01, ge=0, le=1)
    pump_noise_cm3s: float = Field(default=0.5, ge=0, le=20)
    pump_noise_correlation: float = Field(default=0.8, ge=0, lt=1, description="over 5 s")
    pump_lag_s: float = Field(default=0.0, ge=0, le=60)
    drift_cm: float = Field(default=0.0, ge=0, le=5, description="amplitude of each sensor's slow wander")
    drift_period_s: float = Field(default=21_600.0, gt=0)
    cutoff: bool = True
    splash_cm: float = Field(default=0.0, ge=0, le=5, description="more level noise in a tank under a full pump")
    sensor_ripple_cm: float = Field(default=0.0, ge=0, le=2, description="a wavy error along each sensor's range")
    sensor3_jump_cm: tuple[float, float] = Field(default=(0.0, 0.0), description="at this level, a step of this much")
    unit: int = Field(default=0, ge=0, le=65_535, description="another specimen of the plant, drawn from this number")
    day: int = Field(default=0, ge=0, le=65_535, description="the same unit after drifting, drawn from this number")


class Profile(Schema):
    """An apparatus: its plant, limits, controller, link and wiring, and how the emulator acts it out."""

    format: Format = FORMAT
    name: str = Field(min_length=1, max_length=200)
    description: str = Field(default="", max_length=2000)
    plant: Plant = Plant()
    limits: Limits = Limits()
    controller: Control = Control()
    drift: Drift = Drift()
    link: LinkSettings = LinkSettings()
    channels: Channels
    valves: dict[ValveName, ValveCurve] = Field(
        default={}, description="as measured; any other is taken as proportional"
    )
    watchdog: Watchdog = Watchdog(on_expiry="hold")
    sequence: SequenceWrites = SequenceWrites()
    interlock: list[Interlock] = Field(default=[], max_length=256)
    emulator: EmulatorSettings = EmulatorSettings()

    @model_validator(mode="after")
    def _check_contradictions(self) -> Self:
        if problems := contradictions(self):
            raise InputError(all_at_once(problems))
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.model_dump() == other.model_dump()  # ignores the cached arrays

    def span(self, location: Location) -> Span:
        """The unit, table and addresses that a location takes up."""
        return location.span(self.link.unit)

    @property
    def interlock_inputs(self) -> dict[str, Interlock]:
        """The interlocks, by key."""
        return {f"interlock[{number}]": each for number, each in enumerate(self.interlock, 1)}

    @property
    def listed_writes(self) -> dict[str, Write]:
        """The watchdog's and the sequence's, by key."""
        lists = {f"watchdog.{step}": getattr(self.watchdog, step) for step in ("arm", "feed", "clear")}
        lists |= {f"sequence.{step}": getattr(self.sequence, step) for step in ("start", "stop")}
        return {f"{key}[{number}]": each for key, writes in lists.items() for number, each in enumerate(writes, 1)}

    @property
    def locations(self) -> dict[str, Location]:
        """Everything that is wired, by key, with the listed writes last."""
        wired = self.channels.inputs | self.channels.outputs | self.channels.motor_lines
        return {f"channels.{name}": at for name, at in wired.items()} | self.interlock_inputs | self.listed_writes

    @property
    def emulator_plant(self) -> Plant:
        """The emulator's unit 0 on day 0."""
        return self.emulator.plant or self.plant

    @property
    def true_valves(self) -> dict[ValveName, ValveCurve]:
        """The curves of the emulator's valves."""
        return self.valves if self.emulator.valves is None else self.emulator.valves

    @property
    def true_plant(self) -> Plant:
        """What the emulator simulates."""
        return varied(self.emulator_plant, self.emulator.unit, self.emulator.day)

    @cached_property
    def true_channels(self) -> Channels:
        """The wiring as the emulator has it."""
        content = self.channels.model_dump()
        for name, points in self.emulator.points.items():
            content[name]["points"] = points
        return validate(Channels, content, "emulator.points")

    @cached_property
    def max_flows(self) -> Array:
        """The most that each pump can be asked for, in cm³/s."""
        return np.array([min(self.plant.pump_max_cm3s, pump.value_range[1]) for pump in self.channels.pumps])

    @property
    def fingerprint(self) -> str:
        """A digest that changes whenever a level or a pump is recalibrated."""
        points = [sorted(channel.points) for channel in (*self.channels.levels, *self.channels.pumps)]
        return f"{zlib.crc32(repr(points).encode()):08x}"

    @property
    def watchdog_hazard(self) -> str | None:
        """Why the water would not stop if tankrig were killed, if it would not."""
        if self.watchdog.on_expiry == "hold":
            return "the device has no watchdog that stops the pumps: they would keep running if tankrig were killed"
        if self.watchdog.on_expiry == "raw-zero":
            for name, output in self.channels.outputs.items():
                is_pump = name.startswith("u")
                if (value := output.to_value(0.0)) > 0 and not (is_pump and self.watchdog.pumps_cut_by):
                    unit = " cm³/s" if is_pump else ""
                    problem = f"on expiry the watchdog writes raw 0, which sets $output to {value:g}{unit}, not to off"
                    return Notice("watchdog-hazard", problem, output=Key(name))
        return None

    def lets_water_rise_above(self, earlier: "Profile") -> bool:
        """Whether its tanks or its level limit are higher than those of an earlier profile."""
        return self.plant.height_cm > earlier.plant.height_cm or self.limits.level_cm > earlier.limits.level_cm

    def check_period(self, period_s: float) -> None:
        """Refuse a sampling period that is too short, or too long for the controller's gain."""
        longest = self.plant.tank_area_cm2 / float(np.max(self.controller.gain_cm2s))
        if not SHORTEST_PERIOD_S <= period_s <= longest:
            raise InputError(
                f"period is {period_s:g} s; with this controller gain use {SHORTEST_PERIOD_S} to {longest:.0f} s"
            )

    def steady_flows(self, h1: float, h2: float) -> Array:
        """The commands that hold these readings. Refuses a set point that is unreachable or too near the limit."""
        highest = self.limits.level_cm - 2
        if not (math.isfinite(h1 + h2) and min(h1, h2) >= 0 and max(h1, h2) <= highest):
            raise InputError(
                f"set point {h1:g},{h2:g} cm is unreachable: keep it in 0..{highest:g} cm, under the limit"
            )
        if self.plant.outlet_shut and not any(self.plant.drains):
            return np.zeros(2)  # the tanks can only fill, and then need no flow
        true = np.maximum(self.plant.true_levels(np.array([h1, h2, 0.0])), 0.0).tolist()
        flows = self.plant.equilibrium(true[0], true[1])[1]
        if (flows > self.max_flows).any():
            raise InputError(
                f"set point {h1:g},{h2:g} cm is unreachable: it needs more than the pumps' calibrated range"
            )
        return flows

    def carried_flows(self, flows: Array) -> Array:
        """Return pump commands (..., 2) as the device will receive them: in range, and at the register's resolution."""
        wired = zip(self.channels.pumps, columns(np.minimum(np.maximum(flows, 0.0), self.max_flows)), strict=True)
        return join([pump.carried(flow) for pump, flow in wired])
