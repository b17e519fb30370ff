"""One drop under one set of conditions: every method allocates, and is scored on fresh draws."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from v2xsched.allocation import METHODS, Allocation, Constraints, Problem, allocate

from ..arrays import Floats
from ..radio.estimated import FadingLaw, exact_outage
from ..radio.paper import TEST_SAMPLES, Drop, draw_drop
from .oracle import Grants, oracle

ORACLE, EQ4_ORACLE = "oracle", "eq. (4) oracle"
COMPARED = (ORACLE, *METHODS)


@dataclass(frozen=True)
class Conditions:
    """One point of a figure. The defaults are the paper's Table II."""

    limits: Constraints = field(default_factory=Constraints)
    speed_kmh: float = 80
    samples: int = 3000
    law: FadingLaw = "eq4"


class Tally(IntEnum):
    """What is counted of one method in one drop. Every metric is a ratio of two sums of these."""

    DROPS = 0
    VUES = 1
    SERVED = 2
    PAIRED_CAPACITY_MBPS = 3
    CAPACITY_MBPS = 4
    OUTAGE = 5  # Summed over the served links, as are the next two.
    RECEIVED = 6
    SINR_DB = 7
    NOBODY_SERVED = 8
    LINK_OVER_TARGET = 9


class Draws(NamedTuple):
    drop: Drop
    problem: Problem
    test_link: Floats
    test_interference: Floats


def problem_of(drop: Drop, samples: int) -> Problem:
    link, interference = drop.training_samples(samples)
    return Problem(
        cue_gain=drop.cue_gain,
        vue_gain=drop.vue_gain,
        link_gain=link,
        interference_gain=interference,
        link_large_scale=drop.link_large_scale,
        interference_large_scale=drop.interference_large_scale,
    )


@lru_cache(maxsize=2)
def _draws(seed: int, index: int, speed_kmh: float, samples: int, law: FadingLaw) -> Draws:
    drop = draw_drop(seed, index, speed_kmh=speed_kmh, law=law)
    return Draws(drop, problem_of(drop, samples), *drop.test_samples())


class Trial:
    def __init__(self, seed: int, index: int, conditions: Conditions) -> None:
        self._conditions, self.limits = conditions, conditions.limits
        self.draws = _draws(seed, index, conditions.speed_kmh, conditions.samples, conditions.law)

    def grants(self, method: str) -> Grants | Allocation:
        drop = self.draws.drop
        if method == EQ4_ORACLE:
            drop = draw_drop(*drop.seed, speed_kmh=self._conditions.speed_kmh, law="eq4")
        if method in (ORACLE, EQ4_ORACLE):
            return oracle(drop, self.limits)
        return allocate(self.draws.problem, self.limits, method)

    def test_sinr_db(self, grants: Grants | Allocation) -> Floats:
        """Return each served link's SINR on the test samples."""
        vues, cues = served_pairs(grants)
        signal_w = grants.vue_power_w[vues, None] * self.draws.test_link[vues]
        harm_w = grants.cue_power_w[cues, None] * self.draws.test_interference[vues, cues]
        sinr_db: Floats = 10 * np.log10(signal_w / (self.limits.noise_w + harm_w))
        return sinr_db

    def tally(self, method: str) -> Floats:
        grants, drop, limits = self.grants(method), self.draws.drop, self.limits
        vues, cues = served_pairs(grants)
        sinr_db = self.test_sinr_db(grants)
        outage = np.count_nonzero(sinr_db < 10 * np.log10(limits.vue_min_sinr)) / TEST_SAMPLES
        exact = exact_outage(
            drop.link[vues],
            drop.interference[vues, cues],
            grants.cue_power_w[cues],
            grants.vue_power_w[vues],
            limits.noise_w,
            limits.vue_min_sinr,
        )
        counts = {
            Tally.DROPS: 1,
            Tally.VUES: drop.vue_gain.size,
            Tally.SERVED: vues.size,
            Tally.PAIRED_CAPACITY_MBPS: grants.capacity_bps[cues].sum() / 1e6,
            Tally.CAPACITY_MBPS: grants.capacity_bps.sum() / 1e6,
            Tally.OUTAGE: outage,
            Tally.RECEIVED: vues.size - outage,
            Tally.SINR_DB: sinr_db.sum() / TEST_SAMPLES,
            Tally.NOBODY_SERVED: vues.size == 0,
            Tally.LINK_OVER_TARGET: (exact > limits.outage).any(),
        }
        return np.array([counts[name] for name in Tally], dtype=float)


def served_pairs(grants: Grants | Allocation) -> tuple[np.ndarray, np.ndarray]:
    vues = np.flatnonzero(grants.cue_of_vue >= 0)
    return vues, grants.cue_of_vue[vues]
