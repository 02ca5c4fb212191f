"""The emulated device: a profile's registers, its watchdog and the emulator's controls, over the physics."""

import math
import secrets
import time
from collections.abc import Sequence

import numpy as np

from models.base import InputError
from models.plant import VALVE_NAMES
from rig.emulator.failures import Failures
from rig.emulator.memory import Memory
from rig.emulator.motors import EmulatedMotors
from rig.emulator.physics import MAX_MISMATCH, Physics, emulated, fingerprint
from rig.emulator.quirks import Quirks
from rig.emulator.watchdog import EmulatedWatchdog
from rig.link.controls import (
    CONTROL_SIZE,
    MAGIC,
    VALVE_CLOCK,
    Register,
    control_span,
    from_words,
    to_words,
    wired_spans,
)
from rig.profiles.channels import Span, merge_spans
from rig.profiles.contradictions import final_values
from rig.profiles.profile import NOISE_FAMILIES, Profile

TICK_S = 0.05
HELD_UP_S = 6 * TICK_S
LONGEST_STEP_S = 600.0
_FROZEN = 1
_DEAD = 2


class EmulatedDevice:
    """The emulator's registers, with the plant behind them. Only the server's thread may use it."""

    def __init__(self, profile: Profile, seed: int, empty: bool, controls: bool, quirks: Quirks) -> None:
        _check_names(profile, quirks)
        self.profile = profile
        self.quirks = quirks
        self._seed = seed
        self._start_cm = np.zeros(2) if empty else np.array(profile.emulator.start_cm)
        self._outputs = profile.true_channels.outputs
        self._control = control_span(profile)
        self._has_controls = controls
        wired = merge_spans(wired_spans(profile), profile.link.max_read_gap)
        self._memory = Memory([*wired, self._control], profile.link.unit)
        self._input_spans = [profile.span(at) for at in (*profile.channels.inputs.values(), *profile.interlock)]
        self._set_control(Register.MAGIC, [*MAGIC, secrets.randbelow(2**16)])
        self._watchdog = EmulatedWatchdog(profile, self._memory, quirks)
        self._motors = EmulatedMotors(profile, self._memory, quirks)
        # Whatever the start sequence turns on and the stop sequence turns off is taken to let the pumps run.
        starts, stops = (final_values(profile, writes) for writes in (profile.sequence.start, profile.sequence.stop))
        self._relays = [on for place, on in starts.items() if place in stops and stops[place].value != on.value]
        self._moved_at = time.monotonic()
        self._first_write_at: float | None = None
        self._away_until: float | None = None
        self._untouched = True
        self._steps = self._valve_ms = 0
        self.shares_client_process = False
        self.peak_cm = 0.0
        self.wild_reads: dict[int, list[float]] = {}
        """For a sensor's index, what to add to each of its coming reads."""
        self._restart(Physics(emulated(profile), seed, self._start_cm))

    @property
    def units(self) -> set[int]:
        return self._memory.units

    @property
    def outputs(self) -> dict[str, float]:
        """Each pump and driven valve, in its calibrated unit. Pumps that are not released give 0."""
        values = {}
        for name, output in self._outputs.items():
            value = output.decode(self._memory.words(output))
            values[name] = min(max(value, 0.0), output.value_range[1]) if math.isfinite(value) else 0.0
        if not self._is_released():
            values["u1"] = values["u2"] = 0.0
        return values | self._motors.shares

    def _is_released(self) -> bool:
        if self.quirks.no_release or (self.profile.watchdog.pumps_cut_by and self._watchdog.tripped):
            return False
        return all(map(self._memory.holds, self._relays))

    def serves(self, span: Span) -> bool:
        hidden = not self._has_controls and span.overlaps(self._control)
        return not hidden and self._memory.has(span)

    def locks_out(self, span: Span) -> bool:
        return self._watchdog.locks_out(span) and not span.overlaps(self._control)

    def refuses(self, written: Span) -> bool:
        return self._watchdog.refuses(written)

    def is_away(self) -> bool:
        """Whether it is restarting. Any thread may ask."""
        return self._away_until is not None and time.monotonic() < self._away_until

    def power_cycle(self) -> None:
        self._away_until = time.monotonic() + self.quirks.restart_s
        self._watchdog.power_cycle()

    def read(self, span: Span) -> list[int]:
        self.keep_time()
        if span.overlaps(self._control):
            truth = [*self.physics.levels, self.peak_cm, math.ceil(self.physics.spilled_cm3) / 100]
            self._set_control(Register.TRUE_LEVELS, [min(round(100 * value), 0xFFFF) for value in truth])
        else:
            self._publish_status()
        return self._read_wildly(span) if self.wild_reads else self._memory.load(span)

    def _read_wildly(self, span: Span) -> list[int]:
        sound = self._memory.load(span)
        for index, errors in self.wild_reads.items():
            channel = self.profile.true_channels.levels[index]
            if errors and span.overlaps(self.profile.span(channel)):
                self._memory.put(channel, channel.encode(channel.decode(self._memory.words(channel)) + errors.pop(0)))
        words = self._memory.load(span)
        self._memory.store(span, sound)
        return words

    @property
    def failures(self) -> Failures:
        """Its broken parts, to be changed in place. They outlast a reset, as real ones do."""
        return self.physics.failures or self.physics.begin_failures()

    def write(self, span: Span, words: Sequence[int]) -> bool:
        """Take a write. Return False if the registers are read-only."""
        self.keep_time()
        if span.overlaps(self._control):
            return self._write_controls(span, words)
        if any(span.overlaps(other) for other in self._input_spans):
            return False
        self._memory.store(span, words)
        self._untouched = False
        self._first_write_at = self._first_write_at or time.monotonic()
        self._motors.check_lines()
        self._watchdog.note_write(span)
        return True

    def keep_time(self) -> None:
        """Catch up with the wall clock. In lock-step the plant stands still between steps."""
        now = time.monotonic()
        if self._get_control(Register.LOCK_STEP)[0]:
            was_held_up = now - self._moved_at > HELD_UP_S
            self._moved_at = now
            if self.shares_client_process or was_held_up:  # the silence may be this process's own
                self._watchdog.fed_at = self._watchdog.fed_at and now
        elif now - self._moved_at >= TICK_S / 5:
            self._motors.move(now - self._moved_at)
            self._advance(min(now - self._moved_at, LONGEST_STEP_S))
            self._moved_at = now
        if self._watchdog.keep_time(now):
            self._set_control(Register.LOCK_STEP, [0])  # its client has gone
        restart_due = self.quirks.restart_after_s and now > (self._first_write_at or now) + self.quirks.restart_after_s
        if restart_due and self._away_until is None:
            self.power_cycle()

    def set_sensor_state(self, tank: int, state: int) -> None:
        self._set_control(Register.SENSOR_STATES + tank - 1, [state])
        self._publish()

    def _write_controls(self, span: Span, words: Sequence[int]) -> bool:
        written = range(span.address - self._control.address, span.end - self._control.address)
        if written.start < Register.LOCK_STEP or written.stop > min(Register.TRUE_LEVELS, CONTROL_SIZE):
            return False
        self._memory.store(span, words)
        lock_step, *step_us, count = self._get_control(Register.LOCK_STEP, 4)
        if Register.LOCK_STEP in written:
            self._watchdog.fed_at = None  # or an earlier client's silence would end lock-step at once
        if Register.LOCK_STEP in written and lock_step and self._untouched:
            # Undo the wait for the first client, so that the seed alone decides the samples.
            self._restart(Physics(self.physics.settings, self._seed, self._start_cm, self.physics.failures))
        if Register.RESET in written:
            *seed, family, mismatch, h1, h2 = self._get_control(Register.SEED, 8)
            noise = NOISE_FAMILIES[family - 1] if 0 < family <= len(NOISE_FAMILIES) else None
            settings = emulated(self.profile, noise, min(mismatch / 1000, MAX_MISMATCH))
            start = np.minimum(np.array([h1, h2]) / 100, self.physics.plant.height_cm)
            self._untouched = False
            self._restart(Physics(settings, from_words(seed), start, self.physics.failures))
        if count != self._steps and lock_step and from_words(step_us):
            self._advance(min(from_words(step_us) / 1e6, LONGEST_STEP_S))
        self._steps = count
        if VALVE_CLOCK in written:
            (clock_ms,) = self._get_control(VALVE_CLOCK)
            if lock_step:
                self._motors.move((clock_ms - self._valve_ms) % 2**16 / 1000)
            self._valve_ms = clock_ms
        if written.stop > Register.SENSOR_STATES:
            self._publish()
        return True

    def _restart(self, physics: Physics) -> None:
        self.physics = physics
        self._set_control(Register.FINGERPRINT, to_words(fingerprint(physics.settings), 2))
        self._set_control(Register.DAY, [physics.settings.day])
        self._publish(thaw=True)

    def _advance(self, seconds: float) -> None:
        outputs = self.outputs
        by_hand = self._get_control(Register.HAND_VALVES, len(VALVE_NAMES))
        outputs |= self._motors.take_mean_shares(seconds)
        valves = [
            max(outputs.get(name, 0.0), min(hand / 1e4, 1.0)) for name, hand in zip(VALVE_NAMES, by_hand, strict=True)
        ]
        self.physics.advance(np.array([outputs["u1"], outputs["u2"]]), valves, seconds)
        self.peak_cm = max(self.peak_cm, *self.physics.levels.tolist())
        self._publish()

    def _publish(self, thaw: bool = False) -> None:
        states = self._get_control(Register.SENSOR_STATES, 3)
        for channel, reading, state in zip(
            self.profile.true_channels.levels, self.physics.readings.tolist(), states, strict=True
        ):
            if state != _FROZEN or thaw:
                self._memory.put(channel, channel.encode(0.0 if state == _DEAD else reading))

    def _publish_status(self) -> None:
        if status := self.profile.channels.status:
            flags = ((status.watchdog_bit, self._watchdog.reported), (status.cutoff_bit, self.physics.cut_off))
            self._memory.put(status, [sum(1 << bit for bit, on in flags if on and bit is not None)])
        for each in self.profile.interlock:
            is_open = each.name in self.quirks.open_interlocks
            self._memory.put(each, each.pack(int(not each.healthy) if is_open else each.healthy))

    def _get_control(self, offset: int, size: int = 1) -> list[int]:
        return self._memory.load(Span(self._control.unit, "holding", self._control.address + offset, size))

    def _set_control(self, offset: int, words: Sequence[int]) -> None:
        self._memory.store(self._control._replace(address=self._control.address + offset), words)


def _check_names(profile: Profile, quirks: Quirks) -> None:
    for name in set(quirks.jammed) - set(profile.channels.motors):
        raise InputError(f"quirk jammed: profile {profile.name} has no motor valve '{name}'")
    for name in set(quirks.open_interlocks) - {each.name for each in profile.interlock}:
        raise InputError(f"quirk open_interlocks: profile {profile.name} has no interlock '{name}'")
