"""`nrra`, `apra` and `opt`: problem (37), which takes one value of each gain as the truth."""

import math

import numpy as np

from ..powers import PairPowers, least_ratio, powers_at_ratio
from ..problem import Constraints, Floats, GnbGains, Ints, VueChannel
from .base import Method


def sample_means(link: Floats, interference: Floats, counts: Ints) -> tuple[Floats, Floats]:
    return np.nansum(link, axis=1) / counts, np.nansum(interference, axis=1) / counts


def _statistics(link: Floats, interference: Floats, counts: Ints) -> Floats:
    return np.array([np.where(np.isnan(interference), np.nan, link), counts, interference])


def _from_means(vue: VueChannel, _gains: GnbGains, _limits: Constraints, _pairs: int) -> Floats:
    link, interference, counts = vue.joint_samples()
    return _statistics(*sample_means(link, interference, counts), counts)


def _from_large_scale(
    vue: VueChannel, _gains: GnbGains, _limits: Constraints, _pairs: int
) -> Floats:
    link_samples, interference_samples, counts = vue.joint_samples()
    link, interference = sample_means(link_samples, interference_samples, counts)
    if not math.isnan(vue.link_large_scale):
        link[:] = vue.link_large_scale * vue.per_threshold
    reported = vue.by_cue(vue.interference_large_scale)
    return _statistics(link, np.where(np.isnan(reported), interference, reported), counts)


def _powers(statistics: Floats, _gains: GnbGains, limits: Constraints) -> PairPowers:
    link, _, interference = statistics
    return PairPowers(*powers_at_ratio(least_ratio(link, interference, limits), limits))


def _rayleigh_powers(statistics: Floats, gains: GnbGains, limits: Constraints) -> PairPowers:
    link, counts, interference = statistics
    faded_link = link * -math.log1p(-limits.outage)  # The threshold becomes Γd / -ln(1 - β).
    return _powers(np.array([faded_link, counts, interference]), gains, limits)


NRRA = Method(
    name="nrra",
    assumes="There is no fast fading: the large-scale gains (or sample means) are the channel.",
    promises="Nothing. Without feedback, about half of all packets are lost.",
    calibrate=_from_large_scale,
    powers=_powers,
    samples_needed=lambda _limits, _pairs: 1,
)

APRA = Method(
    name="apra",
    assumes="Rayleigh fading about the large-scale gains (or sample means).",
    promises="Outage within the target on average, if that law holds; nothing for one link.",
    calibrate=_from_large_scale,
    powers=_rayleigh_powers,
    samples_needed=lambda _limits, _pairs: 1,
)

OPT = Method(
    name="opt",
    assumes="The mean of the samples is the true channel.",
    promises="Nothing. It is the paper's upper bound on capacity.",
    calibrate=_from_means,
    powers=_powers,
    samples_needed=lambda _limits, _pairs: 1,
)
