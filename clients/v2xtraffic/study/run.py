"""Runs the chosen experiments on all cores, and writes their files."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from v2xsched.commands import CommandError

from ..arrays import Floats
from ..output.figures import render
from ..output.page import Section, write_page
from ..output.tables import Table, write_csv
from ..output.terminal import print_table, say, with_progress
from .convergence import CONVERGENCE
from .gaps import SUBOPTIMALITY
from .sinr_cdf import SINR_CDF
from .sweeps import BROKEN, CAPACITY, OUTAGE, PAIRED, SERVED, SWEEPS
from .timing import TIMING, write_timing
from .trial import COMPARED, Conditions, Tally, Trial

EXPERIMENTS = {each.name: each for each in (CONVERGENCE, SINR_CDF, *SWEEPS, SUBOPTIMALITY)}
_SUMMARY_TEXT = (
    "At the paper's Table II, with β = 5%. Paired CUEs share their block. Read the capacity of "
    "all CUEs beside the share served: serving nobody would leave them the most."
)


def run_study(out: Path, drops: int, seed: int, figures: Sequence[str], jobs: int | None) -> None:
    chosen = _choose(figures)
    names = [name for name in EXPERIMENTS if name in chosen]
    out.mkdir(parents=True, exist_ok=True)
    if names:
        by_drop = list(with_progress(_measure_drops(names, seed, drops, jobs), "drops", drops))
        tallies, *measured = (np.array(each) for each in zip(*by_drop, strict=True))
        summary = _summary(tallies)
        sections = [Section("Summary", _SUMMARY_TEXT, table=summary)]
        sections += [_write_figure(out, *each) for each in zip(names, measured, strict=True)]
        introduction = (
            f"{drops} drops of 4 CUEs and 4 VUEs, seed {seed}. Every method meets the same draws, "
            "and is judged on 6000 samples that it did not learn from. No drop is redrawn. Bands "
            "and bars are 95% confidence intervals. Outage under 0.01%, as slwa's is, lies below "
            "the logarithmic axes. Time per schedule is not repeatable, so it "
            f"stands apart, in {TIMING}.svg and {TIMING}.json."
        )
        write_page(out / "report.html", "The paper's evaluation, redrawn", introduction, sections)
        print_table(summary)
    if TIMING in chosen:
        write_timing(out, seed)
    say(f"Wrote {out / ('report.html' if names else TIMING + '.svg')}")


def _choose(figures: Sequence[str]) -> set[str]:
    known = {name: {name} for name in (*EXPERIMENTS, TIMING)}
    for name, experiment in EXPERIMENTS.items():
        if experiment.paper_figure:
            known.setdefault(f"fig{experiment.paper_figure}", set()).add(name)
    if unknown := [name for name in figures if name.lower() not in known]:
        raise CommandError(f"there is no figure {unknown[0]!r}; use one of {', '.join(known)}")
    return {name for figure in figures or known for name in known[figure.lower()]}


def _measure_drop(names: list[str], seed: int, index: int) -> list[Floats]:
    trial = Trial(seed, index, Conditions())
    tallies = np.array([trial.tally(method) for method in COMPARED])
    return [tallies, *(EXPERIMENTS[name].measure(seed, index) for name in names)]


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started meanwhile inherit this, and so survive a Ctrl-C during their imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _measure_drops(
    names: list[str], seed: int, drops: int, jobs: int | None
) -> Iterator[list[Floats]]:
    measure = partial(_measure_drop, names, seed)
    yield measure(0)  # Here, so that the kernel is compiled once and not by every worker.
    if jobs == 1:
        yield from map(measure, range(1, drops))
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        with _interrupts_held():
            results = pool.map(measure, range(1, drops))
        yield from results
    finally:
        pool.shutdown(cancel_futures=True)


def _write_figure(out: Path, name: str, measured: Floats) -> Section:
    experiment = EXPERIMENTS[name]
    panels, table = experiment.conclude(measured)
    png, pdf = render(panels, ["png", "pdf"])
    (out / f"{name}.png").write_bytes(png)
    (out / f"{name}.pdf").write_bytes(pdf)
    write_csv(out / f"{name}.csv", table)
    prefix = f"Fig. {experiment.paper_figure}: " if experiment.paper_figure else ""
    return Section(prefix + experiment.title, f"{experiment.caption} Data: {name}.csv.", png)


def _summary(tallies: Floats) -> Table:
    metrics = (PAIRED, CAPACITY, SERVED, OUTAGE, BROKEN)
    values = np.array([metric.estimate(tallies)[0] for metric in metrics])
    nobody = tallies[..., Tally.NOBODY_SERVED].sum(axis=0)
    return Table(
        [
            "Method",
            *(f"{each.title} ({each.unit})" for each in metrics),
            "Drops with nobody served",
        ],
        [
            [method, *(f"{value:.2f}" for value in values[:, m]), int(nobody[m])]
            for m, method in enumerate(COMPARED)
        ],
    )
