"""What a figure of the study is, and the statistics of those that are no sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...arrays import Floats
from ...output.panels import Panel
from ...output.tables import Table


class Findings(NamedTuple):
    panels: Sequence[Panel]
    table: Table


@dataclass(frozen=True)
class Figure:
    name: str
    paper_figure: int | None
    title: str
    caption: str


@dataclass(frozen=True)
class Study(Figure):
    work: Callable[[int, int], Findings]  # Given the seed and the number of drops.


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
