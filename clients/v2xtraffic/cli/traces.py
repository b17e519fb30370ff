"""The trace options, and `inspect`."""

import json
import math
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from v2xsched.commands import CommandError

from ..mobility.traces import TraceOptions, open_trace
from ..mobility.traces.columns import ROLES
from ..output.tables import Table
from ..output.terminal import print_table

Given = dict[str, Any]  # A command's arguments, by name.
TRACE_OPTIONS = [field.name for field in fields(TraceOptions)]


def assignments(texts: Iterable[str], option: str, example: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise CommandError(f"write {option} as in {option} {example}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def trace_options(given: Given) -> TraceOptions:
    options = {name: given[name] for name in TRACE_OPTIONS if given.get(name) is not None}
    if "columns" in options:
        columns = assignments(options["columns"].split(","), "--columns", "time=t,id=car,x=3,y=4")
        if unknown := columns.keys() - ROLES:
            raise CommandError(f"--columns has no role {min(unknown)!r}; use {', '.join(ROLES)}")
        options["columns"] = columns
    if options.get("units") == "meters":
        options["units"] = "metres"
    if "gnb" in options:
        try:
            x, y = map(float, options["gnb"].split(","))
        except ValueError:
            x = y = math.nan
        if not math.isfinite(x + y):
            raise CommandError("write --gnb as two numbers, as in --gnb 250,-40.5")
        options["gnb"] = (x, y)
    return TraceOptions(**options)


def inspect(path: Path, as_json: bool, given: Given) -> None:
    with open_trace(path, trace_options(given)) as trace:
        description = trace.describe()
    if as_json:
        return print(json.dumps(description))
    rows = [
        [name, ", ".join(map(str, value)) if isinstance(value, list) else value]
        for name, value in description.items()
        if value not in (None, [])
    ]
    return print_table(Table(["", ""], rows), justify_right=False)
