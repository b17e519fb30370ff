"""From the arguments of `run` and `demo` to a scenario, and from its results to the screen."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import fields

from v2xsched.commands import CommandError

from ..client import Client, ClientError
from ..emulation import run as emulation
from ..emulation.moving import moving_scenario
from ..emulation.options import RunOptions
from ..emulation.scenario import Scenario
from ..emulation.service import own_service
from ..emulation.standing import paper_scenario
from ..mobility.roads import Highway, Urban
from ..mobility.traces import open_trace
from ..output.terminal import print_table, say
from .traces import TRACE_OPTIONS, Given, assignments, trace_options

_DURATION_S = 30
_ROADS = {"highway": (Highway, 80, "on the highway"), "urban": (Urban, 60, "in town")}
_PAPER_ONLY = ["drops", "fading"]
_MOVING_ONLY = ["channel", "interval_ms", "report_delay_ms", "report_loss"]


def demo(watch: bool, port: int, given: Given) -> None:
    if watch:
        given["realtime"] = True
        if not given["trace"]:
            given["scenario"] = given["scenario"] or "highway"
            given["duration"] = given["duration"] or (None if given["drops"] else math.inf)

    @contextmanager
    def service() -> Iterator[str]:
        with own_service(port) as url:
            if watch:
                stream = sys.stderr if given["json"] else sys.stdout
                print(f"Watch at {url}/ and stop with Ctrl-C.", file=stream, flush=True)
            yield url

    _drive(service(), "default", given)


def run(url: str, cell: str, given: Given) -> None:
    _drive(nullcontext(url), cell, given)


def _drive(service: AbstractContextManager[str], cell: str, given: Given) -> None:
    options = _run_options(given)
    with _scenario(given, options) as scenario, service as url:
        try:
            with Client(url, cell) as client:
                results = emulation.run(
                    client, scenario, options, given["methods"] or (), given["out"]
                )
        except ClientError as error:
            raise CommandError(str(error)) from None
    if given["out"]:
        from ..emulation.report import write_report  # Loads matplotlib.

        write_report(given["out"] / "report.html", scenario, options.seed, results)
        say(f"Wrote {given['out'] / 'report.html'}")
    if not results[0].score.summary()["mean_vues"] and options.vues != 0:
        say("No V2V pair formed: no two vehicles drove the same way within 100 m of each other.")
    if given["json"]:
        print(json.dumps(emulation.summary_document(scenario, options.seed, results)))
    else:
        print(f"{scenario.name}: {scenario.description}; seed {options.seed}")
        print_table(emulation.summary_table(results))
        print("Outage was measured on channel samples that the gNB had not seen.")


def _run_options(given: Given) -> RunOptions:
    if given["drops"] and given["duration"]:
        raise CommandError("give either --drops or --duration")
    settings: Given = assignments(given["settings"] or (), "--set", "window=1000")
    for name, text in settings.items():
        with suppress(ValueError):
            settings[name] = float(text)
    if given["outage"] is not None:
        settings["outage"] = given["outage"]
    options: Given = {field.name: given.get(field.name) for field in fields(RunOptions)} | {
        "duration_s": given["duration"] or given["drops"],
        "feedback": not given["no_feedback"],
        "large_scale": not given["no_large_scale"],
        "settings": settings,
    }
    return RunOptions(**{name: value for name, value in options.items() if value is not None})


def _refuse(given: Given, names: list[str], where: str) -> None:
    for name in names:
        if given[name] is not None:
            raise CommandError(f"--{name.replace('_', '-')} does not apply to {where}")


@contextmanager
def _scenario(given: Given, options: RunOptions) -> Iterator[Scenario]:
    name = given["scenario"] or "paper"
    if path := given["trace"]:
        _refuse(given, ["scenario", "speed_kmh", *_PAPER_ONLY], "a trace")
        with open_trace(path, trace_options(given)) as trace:
            if trace.duration_s < options.interval_ms / 1000:
                raise CommandError(f"{path}: it lasts {trace.duration_s:g} s, under one interval")
            duration_s = min(options.duration_s or math.inf, trace.duration_s)
            yield moving_scenario("trace", f"of {path.name}", trace, duration_s, options)
    elif name == "paper":
        _refuse(given, _MOVING_ONLY + TRACE_OPTIONS, "the paper scenario")
        yield paper_scenario(options)
    else:
        _refuse(given, _PAPER_ONLY + TRACE_OPTIONS, f"the {name} scenario")
        road, usual_speed_kmh, place = _ROADS[name]
        speed_kmh = options.speed_kmh or usual_speed_kmh
        mobility, duration_s = road(speed_kmh, options.seed), options.duration_s or _DURATION_S
        yield moving_scenario(name, f"{place} at {speed_kmh:g} km/h", mobility, duration_s, options)
