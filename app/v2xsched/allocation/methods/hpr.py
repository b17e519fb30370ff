"""`hpr`: the self-learning method with the best anchor.

Sample n is out of outage exactly when u = pd / pc reaches a ratio u_n, so the m-th largest
u_n is a tolerance bound. Its powers are the anchor, and r_d = σ² by construction.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..powers import PairPowers, Region, closed_form, powers_at_ratio
from ..problem import Constraints, Floats, GnbGains, VueChannel
from ..ranks import sample_counts
from .base import Method, pair_risk


@cache
def _kernel() -> Callable[..., Floats]:
    from ..kernel import ratio_bounds  # Loads numba.

    return ratio_bounds


def _calibrate(vue: VueChannel, _gains: GnbGains, limits: Constraints, pairs: int) -> Floats:
    return _kernel()(
        vue.link,
        vue.link_scale * vue.per_threshold,
        vue.interference,
        vue.interference_scale,
        vue.rows,
        limits.noise_w / limits.cue_max_power_w,
        limits.noise_w / limits.vue_max_power_w,
        sample_counts(vue.link.size, limits.outage, pair_risk(limits, pairs)),
    )


def _powers(statistics: Floats, gains: GnbGains, limits: Constraints) -> PairPowers:
    ratio, _, rank = statistics
    size_w = np.full(ratio.shape, limits.noise_w)  # Recomputing it would cancel badly.
    return closed_form(Region(*powers_at_ratio(ratio, limits), size_w, rank), gains, limits)


HPR = Method(
    name="hpr",
    assumes="Samples are independent draws from the channel that transmission will meet.",
    promises="With the stated confidence, every served VUE keeps its outage within the target.",
    calibrate=_calibrate,
    powers=_powers,
    gives_guarantee=lambda _limits: True,
    relative_cost=1,
)
