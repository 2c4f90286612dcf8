"""Waiting or acting, by a logit, in a world that no longer changes. For kernels on lanes."""

from typing import Any

import numpy as np

from pipeline.numerics.lane_math import logit_lanes
from pipeline.numerics.lanes import any_of, splat
from pipeline.numerics.machine_code import inlined

TOLERANCE, MAX_STEPS = 1e-7, 60


@inlined
def waiting_advantage(flow: Any, prize: Any, discount: float) -> Any:
    """x = flow + discount V - prize, where V = ln(exp(flow + discount V) + exp(prize)).

    So x - discount ln(1 + exp(x)) = flow - (1 - discount) prize. The left side is concave and
    rising, so Newton's steps from below converge without overshooting. The last step is under
    `TOLERANCE`, which leaves an error of about its square. NaN if they do not settle.
    """
    target = flow - (1 - discount) * prize
    advantage = max(target, target / (1 - discount))
    for _ in range(MAX_STEPS):
        waits, option = logit_lanes(advantage)
        step = (target - advantage + discount * option) / (1 - discount * waits)
        advantage += step
        if not any_of(abs(step) > TOLERANCE * (1 + abs(advantage))):
            return advantage
    return splat(np.nan)
