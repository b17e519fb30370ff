"""ns-2 movement files, as setdest, BonnMotion and SUMO's traceExporter write them."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from .records import HOW_TO_MAKE_ONE, Fix, TraceError, read_number

LOOKS_LIKE_NS2 = re.compile(r"^\s*\$(node_\(|ns_\s+at\s)", re.MULTILINE)
_COMMAND = re.compile(
    r"(?:\$ns_\s+at\s+(?P<time>\S+)\s+\"\s*)?\\?\$node_\((?P<node>[^)]+)\)\s+"
    r"(?:set\s+(?P<axis>[XYZ])_\s+(?P<value>[^\s\"]+)|setdest\s+(\S+)\s+(\S+)\s+([^\s\"]+))"
    r"(?(time)\s*\")\s*;?\s*(?:#.*)?"
)
_AT_THE_START = -1.0


class Command(NamedTuple):
    """With a speed, a drive toward (x, y); without, a jump along one axis."""

    vehicle: str
    time_s: float
    x: float | None
    y: float | None
    speed_m_s: float | None


def read_commands(lines: Iterable[str]) -> Iterator[Command]:
    for number, line in enumerate(map(str.strip, lines), start=1):
        is_other_event = "node_" not in line and line.count('"') == 2
        if not LOOKS_LIKE_NS2.match(line) or is_other_event:
            continue  # Comments, and Tcl that moves no node.
        command = _COMMAND.fullmatch(line)
        if not command:
            raise TraceError(
                f"line {number} is cut off, or not an ns-2 movement: {line[:60]!r}; "
                f"remove it, or {HOW_TO_MAKE_ONE}"
            )
        node, time, axis = command["node"], command["time"], command["axis"]
        time_s = read_number(time, "the time", number) if time else _AT_THE_START
        if axis is None:
            x, y, speed = (read_number(each, "a value", number) for each in command.groups()[-3:])
            yield Command(node, max(time_s, 0), x, y, speed)
        elif axis != "Z":
            value = read_number(command["value"], f"{axis}_", number)
            yield Command(
                node, time_s, value if axis == "X" else None, value if axis == "Y" else None, None
            )


def follow_commands(commands: Iterable[Command], start_s: float, end_s: float) -> Iterator[Fix]:
    """Turn commands, sorted by node and time, into the corners of each node's path.

    `start_s` and `end_s` are the times of the file's first and last timed command.
    """
    for vehicle, own in groupby(commands, key=lambda command: command.vehicle):
        yield from _path(vehicle, own, start_s, end_s)


def _path(vehicle: str, commands: Iterable[Command], start_s: float, end_s: float) -> Iterator[Fix]:
    x = y = math.nan
    now_s: float | None = None
    drive: Command | None = None
    pauses: set[float] = set()  # Up to two distinct times between drives.
    drives = 0

    def advance(until_s: float) -> Iterator[Fix]:
        """Drive on until then, or until arriving."""
        nonlocal x, y
        if drive and drive.speed_m_s and drive.x is not None and drive.y is not None:
            assert now_s is not None
            needed_s = math.hypot(drive.x - x, drive.y - y) / drive.speed_m_s
            if (driven_s := min(needed_s, until_s - now_s)) > 0:
                share = driven_s / needed_s
                x, y = x + share * (drive.x - x), y + share * (drive.y - y)
                yield Fix(vehicle, now_s + driven_s, x, y, None)

    for command in commands:
        if command.time_s >= 0:
            yield from advance(command.time_s)
            if drive and command.speed_m_s is not None and len(pauses) < 2:
                pauses.add(round(command.time_s - drive.time_s, 6))
            now_s = command.time_s
        if command.speed_m_s is None:
            if now_s is not None and not math.isnan(x + y):
                yield Fix(vehicle, now_s - 1e-3, x, y, None)  # Where it stood before the jump.
            x, y = x if command.x is None else command.x, y if command.y is None else command.y
            drive = None
        elif math.isnan(x + y):
            raise TraceError(f"node {vehicle} moves before `set X_` and `set Y_` have placed it")
        else:
            drive, drives = command, drives + 1
        if now_s is not None and not math.isnan(x + y):
            yield Fix(vehicle, now_s, x, y, None)

    if math.isnan(x + y):
        raise TraceError(f"node {vehicle} lacks `set X_` or `set Y_`; is the file cut off?")
    if now_s is None:
        yield from (Fix(vehicle, time_s, x, y, None) for time_s in (start_s, end_s))
    elif drives > 2 and len(pauses) == 1:
        # A command at every step is an exported simulation, and their end is the vehicle's.
        yield from advance(now_s + min(pauses))
    else:
        yield from advance(math.inf)
