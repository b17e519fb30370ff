"""What an experiment is, and the statistics that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..arrays import Floats
from ..output.figures import Panel
from ..output.tables import Table


class Findings(NamedTuple):
    panels: Sequence[Panel]
    table: Table


@dataclass(frozen=True, kw_only=True)
class Experiment:
    name: str
    paper_figure: int | None = None
    title: str
    caption: str
    measure: Callable[[int, int], Floats]  # Of one drop, given the seed and its index.
    conclude: Callable[[Floats], Findings]  # Given all drops' measurements along axis 0.


@np.errstate(invalid="ignore", divide="ignore")
def ratio_of_sums(numerator: Floats, denominator: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the ratio over drops (axis 0), and the ends of its 95% confidence interval.

    The drops are the independent units, so the error comes from their residuals.
    """
    drops, total = len(numerator), denominator.sum(axis=0)
    ratio = numerator.sum(axis=0) / total
    spread = (numerator - ratio * denominator).std(axis=0, ddof=1)
    half_width = stdtrit(drops - 1, 0.975) * spread * np.sqrt(drops) / total
    return ratio, ratio - half_width, ratio + half_width


def median_with_interval(values: Floats) -> tuple[float, float, float]:
    """Return the median of the values that are not NaN, and its 95% interval by ranks."""
    present = values[~np.isnan(values)]
    if not present.size:
        return np.nan, np.nan, np.nan
    reach = min(0.98 / np.sqrt(present.size), 0.5)
    median, low, high = np.quantile(present, [0.5, 0.5 - reach, 0.5 + reach]).tolist()
    return median, low, high


def with_interval(column: str) -> list[str]:
    return [column, f"low_{column}", f"high_{column}"]
