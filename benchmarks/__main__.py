"""Prints the benchmarks as a Markdown table. Times are median / 99th percentile."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from .memory import memory
from .speed import kernel, routes
from .stores import stores
from .traffic import print_traffic_table, realtime

_GROUPS = {group.__name__: group for group in (kernel, routes, memory, stores, realtime)}


def _run_group(name: str) -> int:
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        if name == "traffic":
            print_traffic_table(Path(folder))
            return 0
        for *cells, target, met in _GROUPS[name](Path(folder)):
            verdict = target and f"{target}: {'met' if met else 'MISSED'}"
            print(f"| {' | '.join([*cells, verdict])} |", flush=True)
            missed |= bool(target) and not met
    return int(missed)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument(
        "group",
        nargs="?",
        choices=[*_GROUPS, "traffic"],
        help="only this group; 'traffic', the closed loop's long table, runs only when named",
    )
    if name := parser.parse_args().group:
        return _run_group(name)
    print("| What | Measured | Against | Result | Target |\n|---|---|---|---|---|", flush=True)
    # A process each, since what one group frees changes how fast NumPy allocates in the next.
    return max(subprocess.call([sys.executable, "-m", __package__, name]) for name in _GROUPS)


sys.exit(main())
