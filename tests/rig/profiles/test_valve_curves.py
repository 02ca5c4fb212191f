import oracle
import pytest

from models import Plant
from rig.profiles.valves import ValveCurve, flow_share, position_for

POINTS = [(0, 0), (0.2, 0), (0.5, 30), (1, 40)]


@pytest.mark.parametrize("head_cm", [10, 45])
def test_a_leak_valves_curve_holds_at_the_head_that_it_was_measured_under(head_cm):
    curves = {"leak2": ValveCurve(points=POINTS, head_cm=head_cm)}
    share = 15 / oracle.torricelli(0.6, head_cm)
    assert flow_share(curves, Plant(), 1, 0.35) == pytest.approx(share)
    assert position_for(curves, Plant(), 1, share) == pytest.approx(0.35)


def test_a_pipes_valve_is_shut_from_the_open_end_of_its_curve():
    """A tenth shut, it is 90 % open and passes 38 of 40."""
    curves = {"clog32": ValveCurve(points=POINTS, head_cm=15)}
    assert flow_share(curves, Plant(), 4, 0.1) == pytest.approx(2 / 40)
    assert position_for(curves, Plant(), 4, 2 / 40) == pytest.approx(0.1)
    assert position_for(curves, Plant(), 4, 0.0) == 0
