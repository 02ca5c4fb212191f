"""Finding, reading and writing profiles."""

from pathlib import Path
from typing import Any

from designs.files import PathLike, naming, read_document, toml_text, validate, write_text
from models.base import InputError
from rig.profiles.contradictions import check_status
from rig.profiles.profile import Profile

SHIPPED = Path(__file__).parent / "shipped"
DEFAULT_PROFILE = "dts200"
CORRECTED_BY = {"bus-coupler": "bk9000"}
"""A released profile keeps its meaning for those who use it, but nobody should copy it any more."""


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def current_profiles() -> list[str]:
    """The shipped ones that are fit to begin from, the default first."""
    return sorted((name for name in shipped_profiles() if name not in CORRECTED_BY), key=lambda n: n != DEFAULT_PROFILE)


def _content(source: PathLike) -> dict[str, Any]:
    shipped = str(source) in shipped_profiles()
    if not shipped and not Path(source).exists():
        raise InputError(
            f"profile '{source}' is neither a file nor a shipped profile ({', '.join(shipped_profiles())})"
        )
    content = read_document(SHIPPED / f"{source}.toml" if shipped else source, "TOML")
    if (parent := content.pop("extends", None)) is None:
        return content
    if parent not in shipped_profiles():
        raise InputError(f"{source}: extends: must name a shipped profile ({', '.join(shipped_profiles())})")
    inherited = {key: value for key, value in _content(parent).items() if key not in ("name", "description")}
    # One level deep, so that a channel is replaced whole and never mixes two descriptions.
    for key, value in content.items():
        both_tables = isinstance(value, dict) and isinstance(inherited.get(key), dict)
        inherited[key] = inherited[key] | value if both_tables else value
    return inherited


def load_profile(source: Profile | PathLike = DEFAULT_PROFILE) -> Profile:
    """Read a profile file, or a shipped profile given by name."""
    if isinstance(source, Profile):
        return source
    profile = validate(Profile, _content(source), source)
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
    return validate(Profile, content | {name: content[name] | keys for name, keys in sections.items()}, profile.name)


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
