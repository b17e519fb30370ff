"""Calibrate, allocate power, match: the steps behind both `allocate` and `/schedule`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .matching import match
from .methods import Method, find_method
from .powers import PairPowers, cue_sinr
from .problem import Bools, Constraints, Floats, GnbGains, Ints, Problem, VueChannel, vue_channel

VueReason = Literal["too_few_samples", "infeasible", "no_free_block"]


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """A schedule for J CUEs and S VUEs. An unserved vehicle has zero power."""

    method: str
    guaranteed: bool  # Whether the outage bound holds with the stated confidence.
    cue_served: Bools  # (J,) False if the CUE misses its threshold even alone
    cue_power_w: Floats  # (J,)
    cue_sinr: Floats  # (J,)
    capacity_bps: Floats  # (J,)
    cue_of_vue: Ints  # (S,) each VUE's CUE, or -1
    vue_power_w: Floats  # (S,)
    unserved_vues: dict[int, VueReason]
    pairs: PairPowers  # What every candidate pair would have used.
    samples: Ints  # (S, J) joint samples of each pair
    samples_needed: int

    @property
    def sum_capacity_bps(self) -> float:
        return float(self.capacity_bps.sum())


def allocate(
    problem: Problem, constraints: Constraints | None = None, method: str = "hpr"
) -> Allocation:
    """Choose who shares which block at what power, by the named method."""
    limits, allocator = constraints or Constraints(), find_method(method)
    gains = GnbGains(problem.cue_gain, problem.vue_gain)
    vues = [vue_channel(problem, vue, limits.vue_min_sinr) for vue in range(gains.vue.size)]
    calibrations = calibrate(allocator, vues, gains, limits, gains.vue.size * gains.cue.size)
    return solve(allocator, calibrations, gains, limits)


@np.errstate(all="ignore")  # NaN and infinity stand for "unknown" and "infeasible".
def calibrate(
    method: Method, vues: Sequence[VueChannel], gains: GnbGains, limits: Constraints, pairs: int
) -> list[Floats]:
    """Reduce the samples of some of the cell's VUEs; `gains.vue` holds one gain for each."""
    if not method.calibration_reads_gains:
        return [method.calibrate(vue, gains, limits, pairs) for vue in vues]
    return [
        method.calibrate(vue, GnbGains(gains.cue, gain), limits, pairs)
        for vue, gain in zip(vues, gains.vue, strict=True)
    ]


@np.errstate(all="ignore")
def solve(
    method: Method, calibrations: Sequence[Floats], gains: GnbGains, limits: Constraints
) -> Allocation:
    """Turn the calibrations of all VUEs into a schedule; `gains` has shapes (J,) and (S,)."""
    pair_gains = GnbGains(gains.cue, gains.vue[:, None])
    if calibrations:
        statistics = np.array(calibrations).swapaxes(0, 1)
        pairs = method.powers(statistics, pair_gains, limits)
    else:
        statistics = np.empty((2, 0, gains.cue.size))
        pairs = PairPowers(statistics[0], statistics[0])

    shared_sinr = cue_sinr(pairs.cue_power_w, pairs.vue_power_w, pair_gains, limits.noise_w)
    feasible = shared_sinr >= limits.cue_min_sinr
    sinr = limits.cue_max_power_w * gains.cue / limits.noise_w
    cue_served = sinr >= limits.cue_min_sinr
    cue_of_vue = match(np.where(feasible, np.log1p(shared_sinr), np.nan), np.log1p(sinr))

    vues = (cue_of_vue >= 0).nonzero()[0]
    cues = cue_of_vue[vues]
    sinr *= cue_served
    sinr[cues] = shared_sinr[vues, cues]
    cue_power_w = np.where(cue_served, float(limits.cue_max_power_w), 0.0)
    cue_power_w[cues] = pairs.cue_power_w[vues, cues]
    vue_power_w = np.zeros(cue_of_vue.size)
    vue_power_w[vues] = pairs.vue_power_w[vues, cues]
    return Allocation(
        method=method.name,
        guaranteed=method.gives_guarantee(limits),
        cue_served=cue_served,
        cue_power_w=cue_power_w,
        cue_sinr=sinr,
        capacity_bps=limits.bandwidth_hz * np.log2(1 + sinr),
        cue_of_vue=cue_of_vue,
        vue_power_w=vue_power_w,
        unserved_vues=_reasons(cue_of_vue, feasible, statistics[0], cue_served),
        pairs=pairs,
        samples=statistics[1].astype(np.int64),
        samples_needed=method.samples_needed(limits, feasible.size),
    )


def _reasons(
    cue_of_vue: Ints, feasible: Bools, statistic: Floats, cue_served: Bools
) -> dict[int, VueReason]:
    unserved = (cue_of_vue < 0).nonzero()[0].tolist()
    if not unserved:
        return {}
    crowded_out = np.logical_or(feasible.any(axis=1), not cue_served.any())
    calibrated = np.logical_or.reduce(~np.isnan(statistic) & cue_served, axis=1)
    return {
        vue: "no_free_block"
        if crowded_out[vue]
        else ("infeasible" if calibrated[vue] else "too_few_samples")
        for vue in unserved
    }
