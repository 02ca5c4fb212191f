"""Finding, reading and writing profiles."""

import contextlib
import logging
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from designs.files import PathLike, field_message, naming, read_document, toml_text, write_text
from models.base import InputError
from models.notices import Notice, about
from rig.profiles.contradictions import all_at_once, check_status, contradictions
from rig.profiles.profile import Profile
from rig.profiles.scaling import SIZE_KEYS, scaled_defaults

SHIPPED = Path(__file__).parent / "shipped"
DEFAULT_PROFILE = "dts200"
CORRECTED_BY = {"bus-coupler": "bk9000"}
"""A released profile keeps its meaning for those who use it, but nobody should copy it any more."""


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def current_profiles() -> list[str]:
    """The shipped ones that are fit to begin from, the default first."""
    return sorted((name for name in shipped_profiles() if name not in CORRECTED_BY), key=lambda n: n != DEFAULT_PROFILE)


def _layers(source: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a profile inherits, and what it states."""
    shipped = str(source) in shipped_profiles()
    if not shipped and not Path(source).exists():
        raise InputError(
            f"profile '{source}' is neither a file nor a shipped profile ({', '.join(shipped_profiles())})"
        )
    content = read_document(SHIPPED / f"{source}.toml" if shipped else source, "TOML")
    if (parent := content.pop("extends", None)) is None:
        return {}, content
    if parent not in shipped_profiles():
        raise InputError(f"{source}: extends: must name a shipped profile ({', '.join(shipped_profiles())})")
    inherited = _merged(*_layers(parent))
    return {key: value for key, value in inherited.items() if key not in ("name", "description")}, content


def _merged(inherited: dict[str, Any], stated: dict[str, Any]) -> dict[str, Any]:
    """One level deep, so that a channel is replaced whole and never mixes two descriptions."""
    content = dict(inherited)
    for key, value in stated.items():
        both_tables = isinstance(value, dict) and isinstance(content.get(key), dict)
        content[key] = content[key] | value if both_tables else value
    return content


def checked_profile(content: dict[str, Any], source: object = None) -> Profile:
    """Validate a profile, or raise one InputError with everything that is wrong."""
    try:
        return Profile.model_validate(content)
    except ValidationError as error:
        errors = error.errors()
    # A misspelt key also shows up as a missing one.
    misspelt_in = {each["loc"][:-1] for each in errors if each["type"] == "extra_forbidden"}
    told = [each for each in errors if each["type"] != "missing" or each["loc"][:-1] not in misspelt_in]
    problems = [field_message(Profile, each) for each in told]
    if unusable := {each["loc"][0] for each in errors if each["loc"]}:
        sections = {
            name: TypeAdapter(field.rebuild_annotation()).validate_python(content[name])
            for name, field in Profile.model_fields.items()
            if name in content and name not in unusable
        }
        problems += contradictions(Profile.model_construct(**sections), unusable)
    message = all_at_once(problems)
    raise InputError(about(source, message) if source else message)


def _scaled_profile(inherited: dict[str, Any], stated: dict[str, Any], source: PathLike) -> Profile | None:
    """Return the profile with its defaults scaled to its size, or None if it states no usable size."""
    defaults = {}
    with contextlib.suppress(ValueError, TypeError, LookupError):
        if any(key in stated["plant"] for key in SIZE_KEYS):
            defaults = scaled_defaults(stated, inherited)
    if not defaults:
        return None
    profile = checked_profile(_merged(_merged(inherited, defaults), stated), source)
    values = ", ".join(f"{name}.{key} = {value}" for name, keys in defaults.items() for key, value in keys.items())
    problem = "$source: the usual values do not fit its plant, so those that it leaves out are scaled: $values"
    remedy = "check them, and add them to the file"
    logging.getLogger("tankrig").warning(Notice("scaled", problem, remedy, source=source, values=values))
    return profile


def load_profile(source: Profile | PathLike = DEFAULT_PROFILE) -> Profile:
    """Read a profile file, or a shipped profile given by name."""
    if isinstance(source, Profile):
        return source
    inherited, stated = _layers(source)
    try:
        profile = checked_profile(_merged(inherited, stated), source)
    except InputError:
        # Only now, since a profile that loads as it is must keep its meaning.
        if not (scaled := _scaled_profile(inherited, stated, source)):
            raise
        profile = scaled
    with naming(source):
        check_status(profile)
    return profile


def outdated_pumps(profile: Profile) -> str | None:
    """A warning if the pumps are wired as in an example that has since been corrected."""

    def wiring(each: Profile) -> list[dict[str, Any]]:
        return [pump.model_dump() for pump in each.channels.pumps]

    for old, new in CORRECTED_BY.items():
        if wiring(profile) == wiring(load_profile(old)):
            return (
                f"channels.u1 and u2 are as in the {old} example, which takes 0 V as off and puts the pumps at 0x0801. "
                f"On a factory DTS200 0 V is half flow, and input terminals move the addresses; see profile {new}"
            )
    return None


def revised(profile: Profile, **sections: dict[str, Any]) -> Profile:
    """A checked copy with some keys of some sections replaced."""
    content = profile.model_dump()
    return checked_profile(content | {name: content[name] | keys for name, keys in sections.items()}, profile.name)


def profile_text(profile: Profile) -> str:
    content = profile.model_dump(mode="json", exclude_none=True)
    # TOML refuses a section that is added by hand to a file which already has it, however empty.
    if not profile.interlock:
        del content["interlock"]
    for curve in (*content["valves"].values(), *content["emulator"].get("valves", {}).values()):
        if not curve["marks"]:
            del curve["marks"]
    if not profile.valves:
        del content["valves"]
    if not (profile.sequence.start or profile.sequence.stop):
        del content["sequence"]
    return toml_text(content)


def editable_text(source: PathLike) -> str:
    """A shipped profile with its comments, or any other written out in full."""
    path = SHIPPED / f"{source}.toml"
    if str(source) in shipped_profiles() and "extends" not in read_document(path, "TOML"):
        return path.read_text(encoding="utf-8")
    return profile_text(load_profile(source))


def save_profile(profile: Profile, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a profile as a TOML file, which `load_profile` reads."""
    write_text(path, profile_text(profile), overwrite)
