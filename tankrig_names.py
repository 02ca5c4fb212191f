"""Finds a user's own module that hides one of tankrig's four packages. It imports none of them."""

import importlib.util
import sys
from pathlib import Path


def check_not_hidden(*packages: str) -> None:
    """Raise ImportError, saying what collided and what to do, unless each name leads to tankrig's package."""
    for name in packages:
        spec = getattr(sys.modules.get(name), "__spec__", None) or importlib.util.find_spec(name)
        found = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), "")) if spec else None
        if found and found.resolve() != (Path(__file__).parent / name / "__init__.py").resolve():
            raise ImportError(
                f"{found} hides tankrig's own package '{name}'; rename it, for example to my_{name}. "
                "tankrig needs the names rig, designs, models and gui"
            )
