"""`v2xtraffic study`: runs the chosen figures on all cores, and writes their files."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

from v2xsched.commands import CommandError

from ...emulation.measures import CAPACITY, OUTAGE, PAIRED, SERVED
from ...emulation.run import Result
from ...output.page import Section, write_page
from ...output.tables import Table, write_csv
from ...output.terminal import print_table, say, with_progress
from ..drawing import write_figures
from ..file import Experiment, experiment_from
from ..runs import perform, tasks_of
from ..workers import Workers
from .convergence import CONVERGENCE
from .drops import COMPARED
from .figure import Study
from .gaps import SUBOPTIMALITY
from .sinr_cdf import SINR_CDF
from .sweeps import BROKEN, SWEEPS, Sweep, drops_with_nobody_served, estimate
from .timing import TIMING, write_timing

_ALL: tuple[Study | Sweep, ...] = (CONVERGENCE, SINR_CDF, *SWEEPS, SUBOPTIMALITY)
FIGURES = {each.name: each for each in _ALL}
_SUMMARY = "summary"
_SUMMARY_TEXT = (
    "At the paper's Table II, with β = 5%. Paired CUEs share their block. Read the capacity of "
    "all CUEs beside the share served: serving nobody would leave them the most."
)
_Work = list[Callable[[], Any]]


def run_study(out: Path, drops: int, seed: int, figures: Sequence[str], workers: Workers) -> None:
    chosen = _choose(figures)
    out.mkdir(parents=True, exist_ok=True)
    if drawn := [figure for name, figure in FIGURES.items() if name in chosen]:
        plain = {"methods": list(COMPARED), "seeds": [seed], "run": {"drops": drops}}
        work = {_SUMMARY: _runs(experiment_from(plain, Path()))}
        for each in drawn:
            if isinstance(each, Sweep):
                work[each.name] = _runs(each.experiment(seed, drops))
            else:
                work[each.name] = [partial(each.work, seed, drops)]
        done = _do(work, workers)

        summary = _summary(done[_SUMMARY][0])
        found = {
            each.name: each.conclude(each.experiment(seed, drops), done[each.name])
            if isinstance(each, Sweep)
            else done[each.name][0]
            for each in drawn
        }
        pictures = write_figures(out, {name: each.panels for name, each in found.items()}, workers)
        sections = [Section("Summary", _SUMMARY_TEXT, table=summary)]
        for each in drawn:
            write_csv(out / f"{each.name}.csv", found[each.name].table)
            sections.append(_section(each, pictures[each.name]))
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
    say(f"Wrote {out / ('report.html' if drawn else TIMING + '.svg')}")


def _choose(figures: Sequence[str]) -> set[str]:
    known = {name: {name} for name in (*FIGURES, TIMING)}
    for name, figure in FIGURES.items():
        if figure.paper_figure:
            known.setdefault(f"fig{figure.paper_figure}", set()).add(name)
    if unknown := [name for name in figures if name.lower() not in known]:
        raise CommandError(f"there is no figure {unknown[0]!r}; use one of {', '.join(known)}")
    return {name for figure in figures or known for name in known[figure.lower()]}


def _runs(experiment: Experiment) -> _Work:
    """With no feedback all methods share a cell, so there is one task for each point."""
    return [partial(perform, task) for task in tasks_of(experiment, Path(__file__).parent)]


def _do(work: dict[str, _Work], workers: Workers) -> dict[str, list[Any]]:
    tasks = [task for own in work.values() for task in own]
    with closing(workers.map(call, tasks)) as ended:
        results = dict(with_progress(ended, "points", len(tasks)))
    if failures := [each for each in results.values() if isinstance(each, str)]:
        raise CommandError(f"a run of the study failed: {failures[0]}")
    in_order = (results[number] for number in range(len(tasks)))
    return {name: [next(in_order) for _ in own] for name, own in work.items()}


def _section(figure: Study | Sweep, png: bytes) -> Section:
    prefix = f"Fig. {figure.paper_figure}: " if figure.paper_figure else ""
    return Section(prefix + figure.title, f"{figure.caption} Data: {figure.name}.csv.", png)


def _summary(results: Sequence[Result]) -> Table:
    shown = (PAIRED, CAPACITY, SERVED, OUTAGE, BROKEN)
    header = [
        "Method",
        *(f"{each.title} ({each.unit})" for each in shown),
        "Drops with nobody served",
    ]
    return Table(
        header,
        [
            [
                result.settings.method,
                *(f"{estimate(result, each)[0]:.2f}" for each in shown),
                drops_with_nobody_served(result),
            ]
            for result in results
        ],
    )
