"""A trace file as a source of movement."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..base import Mobility, Traffic
from .coordinates import find_units, metres_per_unit
from .fcd import read_fcd
from .ns2 import LOOKS_LIKE_NS2, read_commands
from .records import HOW_TO_MAKE_ONE, Findings, TraceError, TraceOptions
from .spool import Leg, Spool
from .table import read_table
from .text import HEAD_SIZE, lines_of, open_text

_NS2 = "ns-2 movement"
_TELEPORT_M_S = 150
_SAME_PLACE_M = 50  # Loggers with a coarse clock give several fixes one time.
_SAME_TIME_S = 1e-6


@contextmanager
def open_trace(path: Path, options: TraceOptions | None = None) -> Iterator["Trace"]:
    """Read a file of any supported kind, which is told by its content."""
    options, findings = options or TraceOptions(), Findings()
    with closing(Spool()) as spool:
        try:
            _read(path, options, findings, spool)
            trace = Trace(spool, findings, options)
        except TraceError as error:
            raise TraceError(f"{path}: {error}") from None
        yield trace


def _read(path: Path, options: TraceOptions, findings: Findings, spool: Spool) -> None:
    with open_text(path, options.encoding, findings) as text:
        head = text.read(HEAD_SIZE).lstrip("\ufeff \t\n")
        text.seek(0)
        if not head:
            raise TraceError(f"the file is empty; {HOW_TO_MAKE_ONE}")
        if head.startswith(("{", "[{", "[\n")):
            raise TraceError(f"this is JSON, not a trace; export it as CSV, or {HOW_TO_MAKE_ONE}")
        is_xml = head.startswith("<")
        if not is_xml and not LOOKS_LIKE_NS2.search(head):
            return spool.add_fixes(read_table(lines_of(text), options, findings))
        if options.columns or options.scale or options.time_scale:
            raise TraceError("--columns, --scale and --time-scale are for CSV, which this is not")
        if is_xml:
            return spool.add_fixes(read_fcd(text, findings))
        findings.kind, findings.units = _NS2, "metres"
        return spool.add_commands(read_commands(lines_of(text)))


class Trace(Mobility):
    """Positions are interpolated between fixes. Across a long gap or a jump, a vehicle is away."""

    def __init__(self, spool: Spool, findings: Findings, options: TraceOptions) -> None:
        self._spool, self._findings = spool, findings
        self._extent = extent = spool.extent()
        if not extent.fixes:
            raise TraceError("; ".join(["it holds no vehicles", *findings.notes, HOW_TO_MAKE_ONE]))
        self.duration_s = round(extent.end_s - extent.start_s, 6)
        self._units = find_units(spool, extent, findings, options)
        middle = (
            (extent.least_x + extent.greatest_x) / 2,
            (extent.least_y + extent.greatest_y) / 2,
        )
        self._gnb = options.gnb or middle
        self._metres_per_unit = np.array(metres_per_unit(self._units, middle[1]))
        if (speed_m_s := spool.median_speed() * self._metres_per_unit[1]) > 1.5 * _TELEPORT_M_S:
            raise TraceError(
                f"as {self._units} and seconds, its vehicles would drive at {speed_m_s:.0f} m/s; "
                "give the true units with --units, --scale or --time-scale (86400 for days)"
            )
        self._step_s = spool.median_step_s()
        usual_gap_s = max(2.0, 2.5 * (self._step_s or 0))
        if findings.kind == _NS2:  # Its commands say where a node is at all times.
            usual_gap_s = math.inf
        else:
            spool.check_one_place_at_a_time(_SAME_PLACE_M / self._metres_per_unit[1])
        self._max_gap_s = options.max_gap_s or usual_gap_s

    def describe(self) -> dict[str, Any]:
        extent = self._extent
        spread = (extent.greatest_x - extent.least_x, extent.greatest_y - extent.least_y)
        width_m, height_m = (self._metres_per_unit * spread).round(3).tolist()
        return {
            "kind": self._findings.kind,
            "vehicles": extent.vehicles,
            "positions": extent.fixes,
            "start_s": extent.start_s,
            "duration_s": self.duration_s,
            "step_s": self._step_s,
            "max_gap_s": None if math.isinf(self._max_gap_s) else self._max_gap_s,
            "width_m": width_m,
            "height_m": height_m,
            "units": self._units,
            "gnb": [round(value, 7) for value in self._gnb],
            "notes": self._findings.notes,
        }

    def play(self, step_s: float) -> Iterator[Traffic]:
        legs = filter(self._is_driven, self._spool.legs())
        upcoming = next(legs, None)
        current: dict[str, Leg] = {}
        for step in count():
            if step * step_s > self.duration_s + _SAME_TIME_S:
                return
            now_s = self._extent.start_s + step * step_s
            while upcoming and upcoming.time_s <= now_s + _SAME_TIME_S:
                current[upcoming.vehicle] = upcoming
                upcoming = next(legs, None)
            current = {k: leg for k, leg in current.items() if leg.end_s >= now_s - _SAME_TIME_S}
            table = np.array([leg[1:] for leg in current.values()]).reshape(-1, 6)
            start_s, start, end_s, end = table[:, :1], table[:, 1:3], table[:, 3:4], table[:, 4:]
            velocity_m_s = (end - start) * self._metres_per_unit / (end_s - start_s)
            start_m = (start - self._gnb) * self._metres_per_unit
            yield Traffic(list(current), start_m + velocity_m_s * (now_s - start_s), velocity_m_s)

    def _is_driven(self, leg: Leg) -> bool:
        east, north = self._metres_per_unit
        length_m = math.hypot(east * (leg.end_x - leg.x), north * (leg.end_y - leg.y))
        seconds = leg.end_s - leg.time_s
        return seconds <= self._max_gap_s + _SAME_TIME_S and length_m <= _TELEPORT_M_S * seconds
