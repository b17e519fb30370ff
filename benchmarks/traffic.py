"""The closed loop on moving traffic, over HTTP. Outage and capacity repeat exactly."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tests.support.processes import ROOT, Server, run_command

from .harness import Row

_SCENARIOS = {
    "highway, 30 km/h": ["--scenario=highway", "--speed=30"],
    "highway, 80 km/h": ["--scenario=highway", "--speed=80"],
    "highway, 140 km/h": ["--scenario=highway", "--speed=140"],
    "urban, 60 km/h": ["--scenario=urban"],
    "SUMO town": ["--trace", ROOT / "examples/sumo/town.fcd.xml.gz"],
}
_MEASURES_OFF = (["--no-feedback"], ["--no-large-scale"], ["--no-feedback", "--no-large-scale"])


def _run(server: Server, *arguments: object) -> dict[str, Any]:
    done = run_command(
        "v2xtraffic", "run", "--url", server.url, "--json", "--duration=60", *arguments
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout)


def realtime(folder: Path) -> Iterator[Row]:
    with Server(folder) as server:
        wall_s = _run(server, "--scenario=highway")["timing"]["wall_s"]
    ratio = f"{60 / wall_s:.1f} times faster"
    yield Row(
        "A minute of highway, against the clock",
        f"{wall_s:.1f} s",
        "60 s",
        ratio,
        "at least 1",
        wall_s < 60,
    )


def print_traffic_table(folder: Path) -> None:
    print(
        "| Traffic | β | `hpr` | `brra` | `apra` | No feedback | No large-scale gains | Neither |"
    )
    print("|---" * 8 + "|")
    with Server(folder) as server:
        for outage in (0.05, 0.01):
            for name, scenario in _SCENARIOS.items():
                arguments = [*scenario, f"--outage={outage}"]
                compared = _run(
                    server, *arguments, "--method=hpr", "--method=brra", "--method=apra"
                )
                cells = [
                    f"{each['measured_outage']:.2%}, {each['served_share']:.0%}, "
                    f"{each['mean_sum_capacity_bps'] / 1e6:.0f}"
                    for each in compared["results"]
                ]
                cells += [
                    f"{_run(server, *arguments, *off)['measured_outage']:.2%}"
                    for off in _MEASURES_OFF
                ]
                print(f"| {name} | {outage:.0%} | {' | '.join(cells)} |", flush=True)
