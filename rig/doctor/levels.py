"""Judges whether the three level readings are levels, and names the likely mistake in the profile if they are not."""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import get_args

from rig.doctor.causes import try_read
from rig.errors import LinkError
from rig.link.device import Device
from rig.procedures.findings import Finding
from rig.profiles.channels import ByteOrder, Channel

LOOKS_FOR_NOISE = 5
LOOK_EVERY_S = 0.1
ORDER_CM = 2.0  # how far h3 may lie outside h1 and h2


def _is_plausible(device: Device, channel: Channel, words: list[int] | None) -> bool:
    low, high = device.profile.limits.sensor_range_cm
    # A float in the wrong byte order is often tiny rather than huge.
    return words is not None and low <= channel.decode(words) <= high and not 0 < abs(channel.unpack(words)) < 1e-6


def _are_in_order(h1: float, h2: float, h3: float) -> bool:
    return min(h1, h2) - ORDER_CM <= h3 <= max(h1, h2) + ORDER_CM


def _one_too_high(device: Device, levels: dict[str, float]) -> Finding | None:
    """Look for values of two words that begin one address lower.

    From one too high, with its words swapped, each has the next sensor's high word, and so passes for a level.
    """
    channels = device.profile.channels.levels
    if any(channel.size != 2 for channel in channels):
        return None
    spans = [device.profile.span(channel) for channel in channels]
    looks_right = all(span.address % 2 == 0 for span in spans) and _are_in_order(*levels.values())
    if looks_right or min(span.address for span in spans) == 0:
        return None
    lower = [try_read(device.link, span._replace(address=span.address - 1)) for span in spans]
    for order in get_args(ByteOrder):
        moved = [
            (channel.model_copy(update={"order": order}), words) for channel, words in zip(channels, lower, strict=True)
        ]
        if all(words and any(words) and _is_plausible(device, channel, words) for channel, words in moved):
            found = [channel.decode(words or []) for channel, words in moved]
            if _are_in_order(*found):
                addresses = ", ".join(str(span.address - 1) for span in spans)
                text = (
                    f"the addresses are probably one too high, which shows the wrong tanks. Try {addresses} with "
                    f'order = "{order}", which read {", ".join(f"{level:.1f}" for level in found)} cm'
                )
                return Finding("problem", "levels", text)
    return None


def _are_equal_and_still(device: Device, levels: dict[str, float], words: dict[str, list[int]]) -> bool:
    if len(set(levels.values())) > 1 and len({tuple(words[name]) for name in levels}) > 1:
        return False
    for _ in range(LOOKS_FOR_NOISE):
        time.sleep(LOOK_EVERY_S)
        with suppress(LinkError):
            again = device.read_words()
            if any(again[name] != words[name] for name in levels):
                return False
    return True


def level_findings(device: Device, words: dict[str, list[int]]) -> Iterator[Finding]:
    profile = device.profile
    channels = dict(zip(("h1", "h2", "h3"), profile.channels.levels, strict=True))
    levels = {name: channel.decode(words[name]) for name, channel in channels.items()}

    if shifted := _one_too_high(device, levels):
        yield shifted
        return
    plausible = partial(_is_plausible, device)
    wrong = [name for name, channel in channels.items() if not plausible(channel, words[name])]
    for name in wrong:
        channel = channels[name]
        span = profile.span(channels[name])
        changes = [("order", order) for order in get_args(ByteOrder) if channel.size == 2]
        changes += [("type", channel.type.removeprefix("u"))]
        fixes = [
            f'{key} = "{to}"' for key, to in changes if plausible(channel.model_copy(update={key: to}), words[name])
        ]
        cause = f"{'byte order' if channel.size == 2 else 'sign'}: try {' or '.join(fixes)}"
        if not fixes:
            near = [
                step
                for step in (-1, 1)
                if plausible(channel, try_read(device.link, span._replace(address=span.address + step)))
            ]
            cause = (
                f"address base (try address {span.address + near[0]}), or points" if near else "type, address or points"
            )
        yield Finding("problem", name, f"{levels[name]:.6g} cm is no level. Likely cause: the {cause}")
    h1, h2, h3 = levels.values()
    if wrong:
        return
    if _are_equal_and_still(device, levels, words):
        text = (
            f"all three read exactly {h1:g} cm, with no noise, as dead inputs do; check the sensors' power and wires, "
            "and that the device copies its inputs to these addresses. Pour in some water to be sure"
        )
        yield Finding("warning", "levels", text)
    elif (zero := [name for name in levels if not any(words[name])]) and max(h1, h2, h3) > 10:
        yield Finding(
            "warning",
            zero[0],
            "it reads raw 0 while another tank is full: a dead sensor, or the address base is off by one",
        )
    elif not _are_in_order(h1, h2, h3):
        yield Finding(
            "warning",
            "levels",
            "h3 does not lie between h1 and h2; the tanks stand in the order 1, 3, 2, so check the wiring",
        )
    else:
        yield Finding("ok", "levels", "all three are plausible; compare them with the rulers")
