"""The experiments that vary one condition: Figs. 6 to 10, the window, and the fading law."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from v2xsched.allocation import Constraints
from v2xsched.units import dbm_to_watts, from_db

from ..arrays import Floats
from ..output.figures import Panel, Series
from ..output.tables import Table
from .experiment import Experiment, Findings, ratio_of_sums, with_interval
from .trial import COMPARED, EQ4_ORACLE, Conditions, Tally, Trial


class Metric(NamedTuple):
    column: str
    title: str
    unit: str
    numerator: Tally
    denominator: Tally

    def estimate(self, tallies: Floats) -> Floats:
        """Return its value and interval along a new first axis."""
        values = np.array(
            ratio_of_sums(tallies[..., self.numerator], tallies[..., self.denominator])
        )
        if self.unit == "%":
            return np.clip(100 * values, 0, 100)
        return values if self.unit == "dB" else np.maximum(values, 0)


_QUANTITIES = {"Mbit/s": "Capacity", "dB": "SINR", "%": "Share"}
_DROPS, _SERVED, _VUES = Tally.DROPS, Tally.SERVED, Tally.VUES
PAIRED = Metric(
    "paired_capacity_mbps", "Capacity of paired CUEs", "Mbit/s", Tally.PAIRED_CAPACITY_MBPS, _DROPS
)
CAPACITY = Metric("capacity_mbps", "Capacity of all CUEs", "Mbit/s", Tally.CAPACITY_MBPS, _DROPS)
SERVED = Metric("served_percent", "VUEs served", "%", _SERVED, _VUES)
SINR = Metric("vue_sinr_db", "Mean SINR of served VUEs", "dB", Tally.SINR_DB, _SERVED)
OUTAGE = Metric("outage_percent", "Outage of served VUEs", "%", Tally.OUTAGE, _SERVED)
QOS = Metric("qos_of_served_percent", "QoS probability, served VUEs", "%", Tally.RECEIVED, _SERVED)
QOS_OF_ALL = Metric("qos_of_all_percent", "QoS probability, all VUEs", "%", Tally.RECEIVED, _VUES)
NOBODY = Metric(
    "nobody_served_percent", "Drops with no VUE served", "%", Tally.NOBODY_SERVED, _DROPS
)
BROKEN = Metric(
    "link_over_target_percent", "Drops with a link over β", "%", Tally.LINK_OVER_TARGET, _DROPS
)
METRICS = (PAIRED, CAPACITY, SERVED, SINR, OUTAGE, QOS, QOS_OF_ALL, NOBODY, BROKEN)


@dataclass(frozen=True)
class Sweep:
    column: str
    label: str
    values: Sequence[Any]
    conditions: Callable[[Any], Conditions]
    shown: Sequence[Metric] = (PAIRED, SINR, SERVED, CAPACITY, OUTAGE, NOBODY)
    methods: Sequence[str] = COMPARED
    logarithmic: bool = False

    def measure(self, seed: int, index: int) -> Floats:
        trials = (Trial(seed, index, self.conditions(value)) for value in self.values)
        return np.array([[trial.tally(method) for method in self.methods] for trial in trials])

    def conclude(self, tallies: Floats) -> Findings:
        estimates = {metric: metric.estimate(tallies) for metric in METRICS}
        header = ["method", self.column, "drops", "drops_with_nobody_served"]
        header += [name for metric in METRICS for name in with_interval(metric.column)]
        rows = [
            [method, value, len(tallies), int(tallies[:, v, m, Tally.NOBODY_SERVED].sum())]
            + [number for estimate in estimates.values() for number in estimate[:, v, m].tolist()]
            for m, method in enumerate(self.methods)
            for v, value in enumerate(self.values)
        ]
        return Findings(
            [self._panel(each, estimates[each]) for each in self.shown], Table(header, rows)
        )

    def _panel(self, metric: Metric, estimate: Floats) -> Panel:
        target = 100 * self.conditions(self.values[0]).limits.outage
        views: dict[Metric, dict[str, Any]] = {
            OUTAGE: {"y_scale": "log", "y_limits": (0.01, 100), "lines": {"target": ("y", target)}},
            QOS: {"y_limits": (100 - 2 * target, 100.1), "lines": {"target": ("y", 100 - target)}},
        }
        return Panel(
            metric.title,
            self.label,
            f"{_QUANTITIES[metric.unit]} ({metric.unit})",
            [Series(name, self.values, *estimate[:, :, m]) for m, name in enumerate(self.methods)],
            x_scale="log" if self.logarithmic else "linear",
            **views.get(metric, {}),
        )


def _limits(**changes: Any) -> Conditions:
    return Conditions(Constraints(**changes))


def _experiment(
    name: str, figure: int | None, title: str, caption: str, sweep: Sweep
) -> Experiment:
    return Experiment(
        name=name,
        paper_figure=figure,
        title=title,
        caption=caption,
        measure=sweep.measure,
        conclude=sweep.conclude,
    )


SWEEPS = (
    _experiment(
        "cue-power",
        6,
        "The CUEs' power limit",
        "Paired CUEs are those that share their block, which is how the paper counts capacity.",
        Sweep(
            "cue_max_power_dbm",
            "CUE power limit (dBm)",
            range(-30, 51, 10),
            lambda dbm: _limits(cue_max_power_w=dbm_to_watts(dbm)),
        ),
    ),
    _experiment(
        "vue-power",
        7,
        "The VUEs' power limit",
        "With too little power no VUE is served, which leaves the CUEs the most capacity in all.",
        Sweep(
            "vue_max_power_dbm",
            "VUE power limit (dBm)",
            range(-30, 51, 10),
            lambda dbm: _limits(vue_max_power_w=dbm_to_watts(dbm)),
        ),
    ),
    _experiment(
        "speed",
        8,
        "Speed",
        "Speed both ages the channel estimate and lengthens the V2V link, which is 2.5 s long.",
        Sweep(
            "speed_kmh", "Speed (km/h)", range(20, 161, 20), lambda kmh: Conditions(speed_kmh=kmh)
        ),
    ),
    _experiment(
        "cue-threshold",
        9,
        "The CUEs' SINR threshold",
        "A higher threshold narrows the feasible range, and so moves the anchors of slaa and slwa.",
        Sweep(
            "cue_min_sinr_db",
            "CUE SINR threshold (dB)",
            range(0, 41, 5),
            lambda db: _limits(cue_min_sinr=from_db(db)),
        ),
    ),
    _experiment(
        "vue-threshold",
        10,
        "The VUEs' SINR threshold, at β = 0.01",
        "QoS probability is the share of packets that meet the threshold. Panel (e) shows only "
        "its top 2%. Panel (f) counts an unserved VUE's packets as lost.",
        Sweep(
            "vue_min_sinr_db",
            "VUE SINR threshold (dB)",
            range(0, 41, 5),
            lambda db: _limits(vue_min_sinr=from_db(db), outage=0.01),
            shown=(PAIRED, SINR, SERVED, CAPACITY, QOS, QOS_OF_ALL),
        ),
    ),
    _experiment(
        "samples",
        None,
        "The number of samples",
        "A method that makes a promise serves nobody until it has the samples to keep it.",
        Sweep(
            "samples",
            "Samples in the window",
            (30, 100, 120, 240, 300, 1000, 3000, 10_000),
            lambda samples: Conditions(samples=samples),
            shown=(PAIRED, SERVED, OUTAGE),
            logarithmic=True,
        ),
    ),
    _experiment(
        "fading-law",
        None,
        "The fading law",
        "Eq. (4) drops the cross term of eq. (2). The oracle knows the true law. The eq. (4) "
        "oracle uses the powers that are exact for eq. (4), whichever law holds.",
        Sweep(
            "fading_law",
            "True fading law",
            ("eq. (4)", "eq. (2)"),
            lambda law: Conditions(law="eq4" if law == "eq. (4)" else "eq2"),
            shown=(PAIRED, SERVED, OUTAGE, BROKEN),
            methods=(*COMPARED, EQ4_ORACLE),
        ),
    ),
)
