"""A run's HTML report."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..output.figures import Panel, Series, render
from ..output.page import Section, write_page
from .records import REASONS
from .run import Result, summary_table
from .scenario import Scenario
from .score import DISTANCE_EDGES_M, SINR_EDGES_DB

_TIME = "Time (s)"


def write_report(path: Path, scenario: Scenario, seed: int, results: Sequence[Result]) -> None:
    over_time: list[list[Series]] = [[], [], []]
    sinr, reception, reasons = [], [], []
    for settings, score, _ in results:
        method = settings.method
        time_s, outage, served, capacity_bps = score.timeline()
        for series, values in zip(
            over_time, (100 * outage, 100 * served, capacity_bps / 1e6), strict=True
        ):
            series.append(Series(method, time_s, values))
        sent, lost = score.packets_by_distance
        with np.errstate(invalid="ignore"):
            below = np.cumsum(score.sinr_counts)[:-1] / score.sinr_counts.sum()
            reception.append(Series(method, DISTANCE_EDGES_M + 5, 100 * (1 - lost / sent)))
        sinr.append(Series(method, SINR_EDGES_DB, below))
        shares = score.summary()["unserved_share"]
        names = [reason.replace("_", " ").replace(" ", "\n", 1) for reason in REASONS]
        reasons.append(Series(method, names, [100 * shares.get(each, 0) for each in REASONS]))

    settings = results[0].settings
    target = {"target": ("y", 100 * settings.outage)}
    threshold = {"SINR threshold": ("x", settings.vue_min_sinr_db)}
    outage_series, served_series, capacity_series = over_time
    from_zero = (0, None)
    figures = {
        ("Outage over time", "The share of the served VUEs' packets under the SINR threshold."): [
            Panel("", _TIME, "Outage (%)", outage_series, y_limits=from_zero, lines=target)
        ],
        ("VUE SINR", "Of every packet sent, on the channel after its grant was issued."): [
            Panel("Distribution", "SINR (dB)", "Share of packets below", sinr, lines=threshold),
            Panel(
                "Its tail",
                "SINR (dB)",
                "Share of packets below",
                sinr,
                y_scale="log",
                x_limits=(settings.vue_min_sinr_db - 20, settings.vue_min_sinr_db + 20),
                y_limits=(1e-4, 1),
                lines=threshold,
            ),
        ],
        ("Reception against distance", "Of the packets sent, in bands of 10 m."): [
            Panel(
                "",
                "V2V distance (m)",
                "Packets received (%)",
                reception,
                lines={"target": ("y", 100 * (1 - settings.outage))},
            )
        ],
        ("Capacity", "Of all CUEs. Read it beside the share served: silent VUEs leave more."): [
            Panel("", _TIME, "CUE capacity (Mbit/s)", capacity_series, y_limits=from_zero)
        ],
        ("VUEs served", "A new VUE waits for its first report, and for enough samples."): [
            Panel("Share served", _TIME, "VUEs served (%)", served_series, y_limits=(0, 102)),
            Panel("Why the rest were not", "", "VUEs (%)", reasons),
        ],
    }
    sections = [Section("Summary", "Latencies are round trips.", table=summary_table(results))]
    sections += [Section(*words, render(panels)[0]) for words, panels in figures.items()]
    introduction = (
        f"{scenario.description}; seed {seed}. Every method met the same traffic and channel. "
        "The figures by step and by link are in steps.csv and links.csv."
    )
    write_page(path, f"v2xtraffic run: {scenario.name}", introduction, sections)
