"""The commands' signatures and help. Their work is in `actions`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import options as o


def demo(
    watch: Annotated[
        bool,
        Option("--watch", help="Run the highway in real time for the dashboard, until Ctrl-C."),
    ] = False,
    port: Annotated[
        int, Option(min=0, max=65535, help="The gNB's port.", show_default="a free one")
    ] = 0,
    seed: o.Seed = 0,
    out: o.Out = None,
    json: o.Json = False,
    scenario: o.ScenarioName = None,
    trace: o.TraceFile = None,
    duration: o.Duration = None,
    drops: o.Drops = None,
    cues: o.Cues = None,
    vues: o.Vues = None,
    speed_kmh: o.Speed = None,
    fading: o.Fading = None,
    methods: o.Methods = None,
    outage: o.Outage = None,
    batch: o.Batch = None,
) -> None:
    """Start a gNB, drive vehicles against it, show whether its promise held, and stop it.

    `run` has more options.
    """
    given = dict(locals())
    from . import actions

    actions.demo(given)


def run(
    url: Annotated[
        str, Option(help="The gNB. V2XSCHED_TOKEN gives its token.")
    ] = "http://127.0.0.1:8000",
    cell: Annotated[str, Option(help="The cell to use; it is made if need be.")] = "default",
    seed: o.Seed = 0,
    out: o.Out = None,
    json: o.Json = False,
    scenario: o.ScenarioName = None,
    trace: o.TraceFile = None,
    duration: o.Duration = None,
    drops: o.Drops = None,
    cues: o.Cues = None,
    vues: o.Vues = None,
    speed_kmh: o.Speed = None,
    fading: o.Fading = None,
    channel: o.ChannelModel = None,
    realtime: o.Realtime = False,
    methods: o.Methods = None,
    outage: o.Outage = None,
    settings: o.Settings = None,
    interval_ms: o.Interval = None,
    batch: o.Batch = None,
    no_feedback: o.NoFeedback = False,
    no_large_scale: o.NoLargeScale = False,
    report_delay_ms: o.Delay = None,
    report_loss: o.Loss = None,
    quantise_db: o.Quantise = None,
    columns: o.Columns = None,
    scale: o.Scale = None,
    time_scale: o.TimeScale = None,
    units: o.Units = None,
    encoding: o.TextEncoding = None,
    max_gap_s: o.MaxGap = None,
    gnb: o.Gnb = None,
) -> None:
    """Drive vehicles against a running gNB, and judge its grants on channels it never saw."""
    given = dict(locals())
    from . import actions

    actions.run(given)


def inspect(
    trace: Annotated[Path, Argument(metavar="FILE", help="A SUMO FCD, CSV or ns-2 file.")],
    json: o.Json = False,
    columns: o.Columns = None,
    scale: o.Scale = None,
    time_scale: o.TimeScale = None,
    units: o.Units = None,
    encoding: o.TextEncoding = None,
    max_gap_s: o.MaxGap = None,
) -> None:
    """Say what a mobility trace holds, as `run --trace` would read it."""
    given = dict(locals())
    from . import traces

    traces.inspect(given)


def study(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the figures and report.")],
    drops: Annotated[int, Option(min=2, help="Random drops behind each point.")] = 400,
    seed: o.Seed = 0,
    figures: Annotated[
        list[str] | None,
        Option(
            "--figure",
            metavar="NAME",
            help="Only this one: convergence, sinr-cdf, cue-power, vue-power, speed, "
            "cue-threshold, vue-threshold, samples, fading-law, suboptimality or timing. "
            "fig5 to fig10 name the paper's.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, Option(min=1, help="Processes to use.", show_default="all cores")
    ] = None,
) -> None:
    """Redraw the paper's evaluation, with every method on the same draws."""
    from ..study.run import run_study

    run_study(out, drops, seed, figures or [], jobs)
