"""`v2xtraffic experiment`: check the file, do the runs that are not saved, write the results."""

import json
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from v2xsched import __version__
from v2xsched.allocation import AllocatorError
from v2xsched.commands import CommandError
from v2xsched.plugin_names import name_of

from ..output.files import replacing
from ..output.tables import write_csv
from ..output.terminal import print_table, say, with_progress
from .file import Experiment, experiment_from, read_document
from .fingerprints import run_key
from .report import LEGEND, headline_table, write_report
from .runs import Task, describe_run, perform, prepared, tasks_of
from .tables import Results, Run, Summary
from .workers import Workers, on_cluster

_SAVED = ".runs"  # In the output folder: a file for each finished run, named by its inputs.
_TABLES = ("runs.csv", "summary.csv", "reception.csv")


def load(path: Path) -> tuple[Experiment, list[str]]:
    folder = path.resolve().parent
    try:
        return prepared(experiment_from(read_document(path), folder), folder)
    except (CommandError, AllocatorError) as error:
        raise CommandError(f"{path}: {error}") from None


def conduct(path: Path, out: Path, workers: Workers, dask: str | None = None) -> None:
    experiment, notes = load(path)
    if experiment.version not in (None, __version__):
        notes.append(f"Version {experiment.version} wrote this file; {__version__} is running it.")
    for note in notes:
        say(note)
    runs = _Runs(experiment, path.resolve().parent, out / _SAVED)
    _remove_results(out)
    if (out / "experiment.toml").resolve() != path.resolve():
        (out / "experiment.toml").write_text(experiment.toml(out), encoding="utf-8")

    try:
        with closing(with_progress(runs.perform(workers, dask), "runs", runs.missing)) as steps:
            for _ in steps:
                pass
    except KeyboardInterrupt:
        say(f"{len(runs.finished)} of {runs.count} runs are saved; the same command resumes.")
        raise
    finally:
        results = Results(experiment, runs.finished)
        tables = (results.runs_table(), results.summary_table(), results.reception_table())
        for name, table in zip(_TABLES, tables, strict=True):
            write_csv(out / name, table)

    if runs.finished:
        print_table(headline_table(results))
        print(LEGEND, flush=True)
        notes += [f"{len(runs.failures)} runs failed, and are left out."] * bool(runs.failures)
        figures = write_report(out, f"Experiment: {path.name}", results, notes, workers)
        (out / _SAVED / "figures.json").write_text(json.dumps(figures))
        say(f"Wrote {out / 'report.html'}")
    if runs.failures:
        raise CommandError(
            f"{len(runs.failures)} of {runs.count} runs failed. The others are saved, and the same "
            f"command tries these again. The first was {min(runs.failures)[1]}"
        )


def _remove_results(out: Path) -> None:
    """No table or figure of an earlier experiment may stand beside this one's."""
    names = [*_TABLES, "report.html"]
    with suppress(OSError, ValueError):
        names += json.loads((out / _SAVED / "figures.json").read_text())
    for name in names:
        (out / Path(name).name).unlink(missing_ok=True)


class _Runs:
    def __init__(self, experiment: Experiment, folder: Path, saved: Path) -> None:
        saved.mkdir(parents=True, exist_ok=True)
        self._experiment, self._saved = experiment, saved
        self.finished: dict[Run, Summary] = {}
        self.failures: list[tuple[int, str]] = []
        self._tasks: list[Task] = []
        for task in tasks_of(experiment, folder):
            if left := tuple(method for method in task.methods if not self._recall(task, method)):
                self._tasks.append(task._replace(methods=left))
        self.missing = sum(len(task.methods) for task in self._tasks)
        self.count = self.missing + len(self.finished)
        if self.finished:
            say(f"{len(self.finished)} of {self.count} runs were saved, and are not repeated.")

    def perform(self, workers: Workers, dask: str | None) -> Iterator[None]:
        """Yield once for each run that ends."""
        each_ended = partial(on_cluster, url=dask) if dask and self._tasks else workers.map
        with closing(each_ended(perform, self._tasks)) as ended:
            for number, results in ended:
                task = self._tasks[number]
                for place, method in enumerate(task.methods):
                    if isinstance(results, str):
                        run = describe_run(self._experiment, task, method)
                        self.failures.append((number, f"{run}: {results}"))
                        continue
                    with replacing(self._path(task, method)) as temporary:
                        temporary.write_text(json.dumps(results[place].summary()))
                    self._recall(task, method)
                yield from [None] * len(task.methods)

    def _path(self, task: Task, method: str) -> Path:
        return self._saved / f"{run_key(task.options, method, task.digest)}.json"

    def _recall(self, task: Task, method: str) -> bool:
        try:
            summary = json.loads(self._path(task, method).read_text())
        except (OSError, ValueError):
            return False
        self.finished[task.point, name_of(method), task.options.seed] = summary
        return True
