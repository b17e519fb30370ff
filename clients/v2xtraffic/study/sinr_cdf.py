"""Fig. 5(b): the distribution of the served VUEs' SINR."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..output.figures import Panel, Series
from ..output.tables import Table
from .experiment import Experiment, Findings, ratio_of_sums, with_interval
from .trial import COMPARED, Conditions, Trial

_SINR_DB = np.arange(-20, 50.5, 0.5)


def _measure(seed: int, index: int) -> Floats:
    """Return each method's packets under each SINR, and then all its packets."""
    trial = Trial(seed, index, Conditions())
    sinr_db = (np.sort(trial.test_sinr_db(trial.grants(each)), axis=None) for each in COMPARED)
    return np.array([np.searchsorted(each, [*_SINR_DB, np.inf]) for each in sinr_db], dtype=float)


def _conclude(counts: Floats) -> Findings:
    below = np.clip(ratio_of_sums(counts[..., :-1], counts[..., -1:]), 0, 1)
    whole = Panel(
        "Distribution",
        "VUE SINR (dB)",
        "Share of packets below",
        [Series(method, _SINR_DB, *below[:, m]) for m, method in enumerate(COMPARED)],
        lines={"target": ("x", 0)},
    )
    tail = replace(
        whole,
        title="Its tail",
        y_scale="log",
        x_limits=(-15, 15),
        y_limits=(1e-4, 1),
        lines={"target": ("x", 0), "_outage": ("y", Conditions().limits.outage)},
    )
    rows = [
        [method, sinr_db, *below[:, m, n].tolist()]
        for m, method in enumerate(COMPARED)
        for n, sinr_db in enumerate(_SINR_DB.tolist())
    ]
    return Findings(
        [whole, tail], Table(["method", "sinr_db", *with_interval("share_below")], rows)
    )


SINR_CDF = Experiment(
    name="sinr-cdf",
    paper_figure=5,
    title="The distribution of VUE SINR",
    caption="Where a curve crosses the 0 dB threshold, its height is that method's outage. "
    "The level line is β.",
    measure=_measure,
    conclude=_conclude,
)
