"""What a method is: a calibration for each VUE, then powers for all pairs at once."""

from collections.abc import Callable
from dataclasses import dataclass

from ..powers import PairPowers
from ..problem import Constraints, Floats, GnbGains, VueChannel
from ..ranks import samples_needed


def pair_risk(limits: Constraints, pairs: int) -> float:
    """Share ς among the candidate pairs, since the matching favours the lucky ones."""
    return (1 - limits.confidence) / max(pairs, 1)


def samples_for_rank_one(limits: Constraints, pairs: int) -> int:
    return samples_needed(limits.outage, pair_risk(limits, pairs))


@dataclass(frozen=True, kw_only=True)
class Method:
    """An allocator.

    `calibrate(vue, gains, limits, pairs)` reduces one VUE's samples to a few statistics for each
    CUE, shape (K, J). Row 0 is NaN where samples are too few, and row 1 is the sample count.
    The service keeps the result until that VUE's inputs change. It may read the gains to
    the gNB only if `calibration_reads_gains` is set.

    `powers(statistics, gains, limits)` turns the statistics of all VUEs, shape (K, S, J),
    into powers within the limits. The caller checks the CUE's threshold.
    """

    name: str
    assumes: str
    promises: str
    calibrate: Callable[[VueChannel, GnbGains, Constraints, int], Floats]
    powers: Callable[[Floats, GnbGains, Constraints], PairPowers]
    samples_needed: Callable[[Constraints, int], int] = samples_for_rank_one
    gives_guarantee: Callable[[Constraints], bool] = lambda _limits: False
    calibration_reads_gains: bool = False
    relative_cost: int = 30  # Rough time for each sample, in units of the compiled kernel's.
