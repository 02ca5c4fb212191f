"""Turns the settings of release 1.0, which knew one port and one profile, into named apparatus. It removes nothing."""

import contextlib
import os
from datetime import datetime
from pathlib import Path

from designs.design import load_design
from gui.settings import Settings
from gui.views.connect.port_fields import network_url, serial_url
from models.base import InputError
from rig.link.ports import DEFAULT_PORT, serial_ports
from rig.procedures.designing import audit
from rig.profiles.storage import DEFAULT_PROFILE, load_profile
from rig.runs.run import load_run
from rig.stations.places import change_data_folder, data_folder
from rig.stations.station import Station


def take_over(settings: Settings) -> list[str]:
    """Turn release 1.0's settings into apparatus, once. Return a sentence on each thing that was left out."""
    if settings.has("apparatus") or not settings.has("geometry", "connect", "designs", "data_folder"):
        return []
    if (folder := settings.get("data_folder", "")) and not os.environ.get("TANKRIG_DATA_DIR"):
        change_data_folder(folder)  # if it is out of reach today, all this is tried again next time
    notes: list[str] = []
    last_used = next((kind for kind in ("serial", "network") if settings.get(f"connect/{kind}", False)), "emulator")
    stations = {}
    for kind in sorted(("emulator", "serial", "network"), key=lambda kind: kind != last_used):
        try:
            if port := _port(settings, kind, last_used):
                stations[kind] = _station(settings, port, kind == last_used, notes)
        except InputError as error:
            notes.append(f"The earlier {kind} settings were not taken over: {error}.")
    settings.set("apparatus", stations[last_used].name if last_used in stations else "")
    settings.save()
    return list(dict.fromkeys(notes))


def _port(settings: Settings, kind: str, last_used: str) -> str | None:
    def get(key: str, default: str) -> str:
        return str(settings.get(f"connect/{key}", default)).strip()

    if kind == "emulator":
        return DEFAULT_PORT
    if kind == "network":
        host = get("host", "")
        return host and network_url(host, settings.get("connect/number", 502), get("framing", "Modbus TCP"))
    # The first port in the list was the default, and a default was never stored.
    device = get("device", next(iter(serial_ports()), "") if last_used == "serial" else "")
    return device and serial_url(device, get("baud", "19200"), get("parity", "none"), get("stop_bits", "1"))


def _station(settings: Settings, port: str, last_used: bool, notes: list[str]) -> Station:
    known = Station.names()
    source = settings.get("connect/profile", DEFAULT_PROFILE)
    station = Station.at(port, None)
    # The command line may have made it since. And a lab's own profile would only spoil the emulator.
    if station.name in known or (station.built_in and not last_used):
        return station
    try:
        station.use_profile(source)
    except InputError as error:
        notes.append(f"The earlier profile was not taken over: {error}. Open it under Connect.")
    applied = []
    for each in map(str, settings.get("designs/used", [])):
        try:
            emulated = load_design(each).training.apparatus.kind == "emulator"
        except InputError as error:
            notes.append(f"An applied design was not taken over: {error}.")
            continue
        if last_used if emulated else not station.built_in:
            applied.append(each)
    if applied:
        station.apply(applied)
    if last_used and station.history and Path(source).is_file():
        _mark_steps(station, Path(source))
    return station


def _mark_steps(station: Station, profile_file: Path) -> None:
    """Mark the set-up steps that left files behind as done."""
    for file in sorted((data_folder() / "profiles").glob("* calibrated*.toml")):
        with contextlib.suppress(InputError):
            if load_profile(file).fingerprint == station.profile.fingerprint:
                station.mark("calibration", date=_written(file))
    folder = profile_file.parent
    if (folder / "report.html").is_file() and (files := list(folder.glob("*.json"))):
        with contextlib.suppress(InputError):
            check = load_run(folder / "check")
            passed = all(audit(load_design(file), check).passed for file in files)
            station.mark("commissioning", passed, _written(profile_file))


def _written(file: Path) -> str:
    return datetime.fromtimestamp(file.stat().st_mtime).astimezone().isoformat(timespec="seconds")
