"""What the operator is told of outputs that may be on. A danger's first words say what to do."""

from collections.abc import Mapping, Sequence

from rig.link.device import STOP_SEQUENCE

SWITCH_OFF = "Switch the pumps off at the apparatus now"


def _output_title(name: str) -> str:
    titles = {"u1": "pump 1", "u2": "pump 2", STOP_SEQUENCE: f"what {STOP_SEQUENCE} switches"}
    titles |= {f"leak{tank}": f"leak valve {tank}" for tank in (1, 2, 3)}
    titles |= {"clog13": "the blockage of pipe 1-3", "clog32": "the blockage of pipe 3-2"}
    titles |= {"clog20": "the blockage of the outlet"}
    return titles.get(name, name)


def unconfirmed_text(outputs: Sequence[str]) -> str:
    names = ", ".join(map(_output_title, outputs))
    return f"{SWITCH_OFF}: tankrig COULD NOT CONFIRM that these are off: {names}"


def astray_text(valves: Sequence[str], jams: Sequence[str] = ()) -> str:
    which = "valve" if len(valves) == 1 else "valves"
    doubt = f"tankrig COULD NOT CONFIRM that {', and that '.join(valves)}"
    return f"Turn the {which} back by hand: {'; '.join([doubt, *jams])}"


def _settings_text(outputs: Mapping[str, float]) -> str:
    settings = []
    for name, value in outputs.items():
        setting = f"{value:.0f} cm³/s" if name in ("u1", "u2") else f"{value:.0%}"
        settings.append(f"{_output_title(name)} is set to {setting}")
    return ", ".join(settings)


def not_off_text(outputs: Mapping[str, float]) -> str:
    return f"the outputs are not off: {_settings_text(outputs)}. STOP turns them off, and Start takes them over"


def overwritten_text(outputs: Mapping[str, float], count: int) -> str:
    times = "" if count == 1 else f", {count} times so far"
    return (
        f"another Modbus master, or the device's own program, has overwritten an output{times}: "
        f"{_settings_text(outputs)}. Those samples are a gap. Stop whatever else writes to the device"
    )
