"""`slaa` and `slwa`: Section V, with the anchor taken from the average or the worst sample."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..powers import PairPowers, Region, closed_form, greatest_ratio, least_ratio, powers_at_ratio
from ..problem import Constraints, Floats, GnbGains, Ints, VueChannel
from ..ranks import mth_smallest, ranks_for
from .base import Method, pair_risk
from .nominal import sample_means


def _worst_sample(link: Floats, interference: Floats, _counts: Ints) -> tuple[Floats, Floats]:
    return (
        np.fmin.reduce(link, axis=1, initial=np.nan),
        np.fmax.reduce(interference, axis=1, initial=np.nan),
    )


def _calibrate(
    typical_sample: Callable[[Floats, Floats, Ints], tuple[Floats, Floats]],
    vue: VueChannel,
    gains: GnbGains,
    limits: Constraints,
    pairs: int,
) -> Floats:
    link, interference, counts = vue.joint_samples()
    ranks = ranks_for(counts, vue.link.size, limits.outage, pair_risk(limits, pairs))
    # The optimum of (37) would leave r_d < 0, so take the middle of its feasible range.
    least = least_ratio(*typical_sample(link, interference, counts), limits)
    greatest = greatest_ratio(gains, limits)
    ratio = np.where(least <= greatest, np.sqrt(least * greatest), np.inf)
    anchor_cue, anchor_vue = powers_at_ratio(ratio, limits)
    size_w = mth_smallest(anchor_vue[:, None] * link - anchor_cue[:, None] * interference, ranks)
    return np.array([np.where(ranks > 0, ratio, np.nan), counts, ranks, size_w])


def _powers(statistics: Floats, gains: GnbGains, limits: Constraints) -> PairPowers:
    ratio, _, rank, size_w = statistics
    return closed_form(Region(*powers_at_ratio(ratio, limits), size_w, rank), gains, limits)


_NO_PROMISE = "Nothing formal, since the anchor reuses the samples. Very cautious in practice."

SLAA = Method(
    name="slaa",
    assumes="Independent samples; the average one is a good anchor.",
    promises=_NO_PROMISE,
    calibrate=partial(_calibrate, sample_means),
    powers=_powers,
    calibration_reads_gains=True,
)

SLWA = Method(
    name="slwa",
    assumes="Independent samples; even the worst one can be served.",
    promises=_NO_PROMISE,
    calibrate=partial(_calibrate, _worst_sample),
    powers=_powers,
    calibration_reads_gains=True,
)
