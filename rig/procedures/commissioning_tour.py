"""The set points that commissioning visits, made to suit the rig."""

import numpy as np

from models.base import Array, InputError
from rig.profiles.profile import Profile
from rig.safety.overflow import highest_guarded_cm

# As shares of the highest level that may be used. Heads, depths and both pumps' flows all vary, and separately.
_SHARES = ((0.96, 0.56), (0.8, 0.7), (0.5, 0.4), (0.5, 0.18), (0.96, 0.24))
LEGS = len(_SHARES) + 1
MOVING_FLOW_SHARE = 0.3  # of a pump's range: what a move may take, if it is to end within its leg
HOLDING_FLOW_SHARE = 0.95  # the most that a set point may need, so that the controller keeps some in hand


def tour_legs(profile: Profile, seconds: float) -> list[tuple[float, float]]:
    """A set point for each of `LEGS` equal parts. It stays where the overflow guard works, and ends at home."""
    home = np.array(profile.controller.setpoint_cm)
    top_cm = min(highest_guarded_cm(profile), profile.limits.level_cm - 2)
    centre = np.minimum(home, top_cm)
    moves = top_cm * np.array(_SHARES) - centre
    longest_cm = np.abs(np.diff(moves, axis=0, prepend=0.0, append=0.0)).max()
    reach_cm = MOVING_FLOW_SHARE * profile.max_flows.min() * seconds / LEGS / profile.plant.tank_area_cm2
    away = [_reachable(profile, centre, move * min(reach_cm / longest_cm, 1.0)) for move in moves]
    return [*away, profile.controller.setpoint_cm]


def _reachable(profile: Profile, centre: Array, move: Array) -> tuple[float, float]:
    """Return the set point after as much of the move as the pumps can hold."""
    for share in np.linspace(1, 0.1, 10):
        h1, h2 = np.round(centre + share * move, 1).tolist()
        try:
            flows = profile.steady_flows(h1, h2)
        except InputError:
            continue
        if (flows <= HOLDING_FLOW_SHARE * profile.max_flows).all():
            return h1, h2
    return profile.controller.setpoint_cm
