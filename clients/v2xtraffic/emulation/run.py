"""A whole run: each method in turn, on the same traffic and channel."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2xsched.commands import CommandError
from v2xsched.messages.requests import CellSettings

from ..client import Client
from ..output.tables import Table
from ..output.terminal import with_progress
from .loop import Loop
from .options import RunOptions
from .records import open_records
from .scenario import Scenario
from .score import Score


class Result(NamedTuple):
    settings: CellSettings
    score: Score
    timing: dict[str, float | None]  # The only part that differs between two runs of one seed.

    def summary(self) -> dict[str, Any]:
        return {
            "method": self.settings.method,
            "target_outage": self.settings.outage,
            **self.score.summary(),
            "timing": self.timing,
        }


def run(
    client: Client,
    scenario: Scenario,
    options: RunOptions,
    methods: Sequence[str] = (),
    out: Path | None = None,
) -> list[Result]:
    """Run the cell's own method if none is named. An endless run ends with Ctrl-C."""
    known = [method.name for method in client.methods()]
    chosen = list(dict.fromkeys(method.lower() for method in methods))
    if unknown := [method for method in chosen if method not in known]:
        raise CommandError(f"there is no method {unknown[0]!r}; use one of {', '.join(known)}")
    if len(chosen) > 1 and scenario.rounds is None:
        raise CommandError("an endless run cannot compare methods; give a --duration")

    results, records = [], None
    with ExitStack() as stack:
        for method in chosen or [""]:
            loop, score = Loop(client, scenario, options), Score(scenario.round_s)
            with loop.borrowed_cell(method):
                if out and not records:
                    records = stack.enter_context(open_records(out))
                label = f"{loop.settings.method} on {scenario.name}"
                started_s = time.perf_counter()
                try:
                    with closing(with_progress(loop.play(), label, scenario.rounds)) as rounds:
                        for current, outcome in rounds:
                            score.add(outcome)
                            if records:
                                records.add(loop.settings.method, current, outcome)
                except KeyboardInterrupt:
                    if scenario.rounds is not None:
                        raise
                timing = _timing(loop, score.rounds * scenario.round_s, started_s)
            results.append(Result(loop.settings, score, timing))
    return results


def _timing(loop: Loop, simulated_s: float, started_s: float) -> dict[str, float | None]:
    timing: dict[str, float | None] = {
        "simulated_s": simulated_s,
        "wall_s": time.perf_counter() - started_s,
    }
    for name, seconds in (("csi", loop.report_seconds), ("schedule", loop.schedule_seconds)):
        for label, percentile in (("median", 50), ("p99", 99)):
            value = 1e3 * float(np.percentile(seconds, percentile)) if seconds else None
            timing[f"{name}_{label}_ms"] = value
    return timing


def summary_document(scenario: Scenario, seed: int, results: Sequence[Result]) -> dict[str, Any]:
    """The first method's figures stand at the top, and every method's under `results`."""
    summaries = [result.summary() for result in results]
    return {"scenario": scenario.name, "seed": seed, **summaries[0], "results": summaries}


def summary_table(results: Sequence[Result]) -> Table:
    columns = [_summary_column(result.summary()) for result in results]
    return Table(
        ["", *(result.settings.method for result in results)],
        [[label, *(column[label] for column in columns)] for label in columns[0]],
    )


def _summary_column(summary: dict[str, Any]) -> dict[str, str]:
    outage, target, timing = summary["measured_outage"], summary["target_outage"], summary["timing"]

    def latency(name: str) -> str:
        median, tail = timing[f"{name}_median_ms"], timing[f"{name}_p99_ms"]
        return "-" if median is None else f"{median:.1f} / {tail:.1f}"

    return {
        "CUE capacity (Mbit/s)": f"{summary['mean_sum_capacity_bps'] / 1e6:.1f}",
        "VUEs served": f"{summary['served_share']:.1%} of {summary['mean_vues']:.3g}",
        "Packets sent": f"{summary['packets_sent']:,}",
        "Measured outage": "-" if outage is None else f"{outage:.2%}",
        "Target outage": f"{100 * target:.4g}%",
        "Within the target": "-" if outage is None else "yes" if outage <= target else "NO",
        "/csi, median / p99 (ms)": latency("csi"),
        "/schedule, median / p99 (ms)": latency("schedule"),
    }
