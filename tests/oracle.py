"""The plant of the manual's equations, integrated by scipy. It shares no code with tankrig, so tests can check that."""

import numpy as np
from scipy.integrate import solve_ivp

AREA_CM2 = 154.0
HOME_CM = (45.0, 15.0, 30.329631)
HOME_CM3S = (39.020952, 12.444570)


def torricelli(coefficient, head_cm):
    return coefficient * 0.5 * np.sign(head_cm) * np.sqrt(2 * 981 * np.abs(head_cm))


def net_flows(levels, pumps, leaks=(0, 0, 0), clogs=(0, 0, 0)):
    h1, h2, h3 = levels
    q13 = (1 - clogs[0]) * torricelli(0.46, h1 - h3)
    q32 = (1 - clogs[1]) * torricelli(0.45, h3 - h2)
    q20 = (1 - clogs[2]) * torricelli(0.60, h2)
    gains = np.array([pumps[0] - q13, pumps[1] + q32 - q20, q13 - q32])
    return gains - np.multiply(leaks, torricelli(0.60, np.asarray(levels)))


def after(seconds, levels=HOME_CM, pumps=HOME_CM3S, **valves):
    def slope(_, now):
        return net_flows(now, pumps, **valves) / AREA_CM2

    return solve_ivp(slope, (0, seconds), levels, rtol=1e-9, atol=1e-9).y[:, -1]
