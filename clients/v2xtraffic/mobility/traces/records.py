"""What every trace reader yields, and how it reads numbers and times."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from v2xsched.commands import CommandError

Units = Literal["metres", "degrees"]
HOW_TO_MAKE_ONE = "make a trace with: sumo -c scenario.sumocfg --fcd-output trace.xml"
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:\.\d*)?)")
_LARGEST = 1e19


class TraceError(CommandError):
    """A file cannot be used as a trace. The text says why, and what to do."""


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """What a user can say about a file where it cannot be guessed."""

    columns: dict[str, str] = field(default_factory=dict)  # From role to header or number.
    scale: float | None = None
    time_scale: float | None = None
    units: Units | None = None
    encoding: str | None = None
    max_gap_s: float | None = None
    gnb: tuple[float, float] | None = None


@dataclass
class Findings:
    """What a reader learns about its file along the way."""

    kind: str = ""
    units: Units | None = None
    notes: list[str] = field(default_factory=list)


class Fix(NamedTuple):
    """A vehicle's position at one time. In degrees, x is the longitude."""

    vehicle: str
    time_s: float
    x: float
    y: float
    speed_m_s: float | None


def read_number(text: str, what: str, line: int) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < _LARGEST:
        raise TraceError(f"line {line}: {what} is {text[:40]!r}, which is not a number")
    return value


def read_time_s(text: str, line: int, scale: float = 1.0) -> float:
    """Read a number, [days:]hours:minutes:seconds, or an ISO 8601 date and time."""
    if ":" not in text and text.count("-") < 2:
        return read_number(text, "the time", line) * scale
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    try:
        moment = datetime.fromisoformat(text.replace("/", "-").replace(" UTC", "Z"))
    except ValueError:
        raise TraceError(
            f"line {line}: cannot read the time {text[:40]!r}; "
            "write seconds, 13:45:30.5 or 2024-01-31T13:45:30.5"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
