"""Every scheme, listed once. Help, the app and commissioning all follow from this table."""

from designs.design import Design
from designs.recipe import HealthyData, Recipe
from designs.schemes.base import Scheme
from designs.schemes.leak import LEAK
from designs.schemes.paper import GLRT, PAPER
from models.base import InputError
from models.linear import check_sensors_vary

SCHEME_TABLE: dict[str, Scheme] = {scheme.name: scheme for scheme in (LEAK, *PAPER, GLRT)}
SCHEMES = tuple(SCHEME_TABLE)
"""The names of the schemes. Each is also the name of a stored design."""
PAPER_SCHEMES = tuple(scheme.name for scheme in PAPER)


def find_scheme(name: str) -> Scheme | None:
    return next((scheme for scheme in SCHEME_TABLE.values() if scheme.name.lower() == name.lower()), None)


def scheme_named(name: str) -> Scheme:
    if (scheme := find_scheme(name)) is None:
        raise InputError(f"scheme '{name}' is unknown; choose from {', '.join(SCHEMES)}")
    return scheme


def train(healthy: HealthyData, recipe: Recipe) -> Design:
    scheme = scheme_named(recipe.scheme)
    scheme.check_knobs(recipe)
    recipe = scheme.completed(recipe)
    check_sensors_vary(healthy.series, recipe.sensors)
    return scheme.train(healthy, recipe)
