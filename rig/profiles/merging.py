"""Combines two sets of changes to one profile, so that neither is lost."""

from typing import Any

from rig.profiles.profile import Profile
from rig.profiles.storage import checked_profile


def merged(base: Any, preferred: Any, other: Any, depth: int = 2) -> Any:
    """Return `base` with the changes of both. Where both changed a key, `preferred` wins. None is an absent key.

    By default it goes no deeper than a section's keys, so that a channel never mixes two descriptions.
    """
    if preferred == base:
        return other
    if not (depth and all(isinstance(each, dict) for each in (base, preferred, other))):
        return preferred
    keys = {key: merged(base.get(key), preferred.get(key), other.get(key), depth - 1) for key in preferred | other}
    return {key: value for key, value in keys.items() if value is not None}


def merged_profile(base: Profile, preferred: Profile, other: Profile) -> Profile:
    before, first, second = (each.model_dump(mode="json", exclude_none=True) for each in (base, preferred, other))
    return checked_profile(merged(before, first, second), preferred.name)
