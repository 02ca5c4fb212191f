"""A `leak` design's model of each sensor's small errors."""

import numpy as np
import oracle
import pytest

from designs.residuals import Frame
from designs.residuals.volume import ScaledFlows, UncertainPlant
from models import Plant
from models.curves import KNOTS
from models.evidence import Windows
from models.noise import Noise
from models.parameters import FULL, NAMED
from models.series import Series

NOISE = Noise(at_rest_cm3s=[0.1] * 3, moving_share=[0.0] * 3)
# Sensor 3 reads 0.5 cm high everywhere, and the water is at rest.
READINGS = np.tile(np.add(oracle.HOME_CM, [0, 0, 0.5]), (60, 1))
FLOWS = np.tile(oracle.HOME_CM3S, (60, 1))


def unexplained_cm3s(model):
    features = ScaledFlows(Frame(["h1", "h2", "h3"], 12, 5.0), model).features(READINGS, FLOWS)
    return (features.values * features.scales_cm3s)[-1]


def model(error_cm):
    """Only the curves are uncertain."""
    root = np.diag(np.where(np.arange(FULL) < NAMED, 1e-6, 1.0))
    return UncertainPlant.of(Plant(), np.outer([0, 0, error_cm], np.ones(KNOTS)), root, NOISE)


def test_a_known_error_of_a_sensor_is_taken_out_of_the_balance():
    assert unexplained_cm3s(model(0.0)) == pytest.approx(oracle.net_flows(READINGS[0], FLOWS[0]), abs=0.01)
    assert unexplained_cm3s(model(0.5)) == pytest.approx([0, 0, 0], abs=0.03)


def test_a_zero_moves_the_curves_so_that_the_balance_closes():
    windows = Windows([Series(READINGS, FLOWS, np.ones(60, bool), 5.0)], 55.0, 2)
    assert np.abs(unexplained_cm3s(model(0.0))).max() > 1
    assert unexplained_cm3s(model(0.0).updated(windows)) == pytest.approx([0, 0, 0], abs=0.05)
