"""The oracle: the best powers under the true fading law, which no gNB knows."""

from typing import NamedTuple

import numpy as np

from v2xsched.allocation import Constraints, match

from ..arrays import Floats, Ints
from ..radio.estimated import EstimatedGain, exact_outage
from ..radio.paper import Drop

_LOG_RATIO_RANGE = 32.0  # The search spans pd / pc from e^-32 to e^32,
_BISECTIONS = 26  # and ends within one part in a million.


class Grants(NamedTuple):
    """The parts of an `Allocation` that the study scores."""

    cue_of_vue: Ints
    cue_power_w: Floats
    vue_power_w: Floats
    capacity_bps: Floats


def oracle_powers(
    link: EstimatedGain, interference: EstimatedGain, limits: Constraints
) -> tuple[Floats, Floats]:
    """Return the (pc, pd) of least pd / pc whose exact outage is within β; NaN if none is."""

    def powers(log_ratio: Floats) -> tuple[Floats, Floats]:
        ratio = np.exp(log_ratio)
        cue_power_w = np.minimum(limits.cue_max_power_w, limits.vue_max_power_w / ratio)
        return cue_power_w, ratio * cue_power_w

    def holds(log_ratio: Floats) -> np.ndarray:
        outage = exact_outage(
            link, interference, *powers(log_ratio), limits.noise_w, limits.vue_min_sinr
        )
        return outage <= limits.outage

    high = np.full(interference.known.shape, _LOG_RATIO_RANGE)
    low, feasible = -high, holds(high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        safe = holds(middle)
        low, high = np.where(safe, low, middle), np.where(safe, middle, high)
    return powers(np.where(feasible, high, np.nan))


def oracle(drop: Drop, limits: Constraints) -> Grants:
    """Match the oracle's powers by the rule that every method follows."""
    pair_cue_w, pair_vue_w = oracle_powers(drop.link[:, None], drop.interference, limits)

    def capacity_bps(sinr: Floats, otherwise: float) -> Floats:
        reached = sinr >= limits.cue_min_sinr
        return np.where(reached, limits.bandwidth_hz * np.log2(1 + sinr), otherwise)

    shared_sinr = (
        pair_cue_w * drop.cue_gain / (limits.noise_w + pair_vue_w * drop.vue_gain[:, None])
    )
    shared_bps = capacity_bps(shared_sinr, np.nan)
    cue_bps = capacity_bps(limits.cue_max_power_w * drop.cue_gain / limits.noise_w, 0)
    cue_of_vue = match(shared_bps, cue_bps)

    vues = np.flatnonzero(cue_of_vue >= 0)
    cues = cue_of_vue[vues]
    cue_power_w = np.where(cue_bps > 0, limits.cue_max_power_w, 0.0)
    vue_power_w = np.zeros(cue_of_vue.size)
    cue_power_w[cues], vue_power_w[vues] = pair_cue_w[vues, cues], pair_vue_w[vues, cues]
    cue_bps[cues] = shared_bps[vues, cues]
    return Grants(cue_of_vue, cue_power_w, vue_power_w, cue_bps)
