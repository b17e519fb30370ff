"""A trace's fixes in a temporary database on disk: any order and length, in bounded memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .ns2 import Command, follow_commands
from .records import Fix, TraceError

_LEGS = """
CREATE TABLE legs AS
SELECT vehicle, time_s, x, y, speed,
       lead(time_s) OVER path AS end_s, lead(x) OVER path AS end_x, lead(y) OVER path AS end_y
FROM fixes WINDOW path AS (PARTITION BY vehicle ORDER BY time_s, rowid)
ORDER BY time_s, vehicle
"""


class Leg(NamedTuple):
    """A vehicle's way from one fix to its next."""

    vehicle: str
    time_s: float
    x: float
    y: float
    end_s: float
    end_x: float
    end_y: float


class Extent(NamedTuple):
    fixes: int
    vehicles: int
    start_s: float
    end_s: float
    least_x: float
    greatest_x: float
    least_y: float
    greatest_y: float


class Spool:
    def __init__(self) -> None:
        self._db = sqlite3.connect("")  # An empty name makes a file that is deleted on closing.
        self._db.execute("PRAGMA temp_store = FILE")
        self._db.execute("PRAGMA journal_mode = OFF")

    def close(self) -> None:
        self._db.close()

    def add_fixes(self, fixes: Iterable[Fix]) -> None:
        self._fill("fixes", fixes)
        self._db.execute(_LEGS)

    def add_commands(self, commands: Iterable[Command]) -> None:
        self._fill("commands", commands)
        start_s, end_s = self._one(
            "SELECT min(time_s), max(time_s) FROM commands WHERE time_s >= 0"
        )
        in_order = self._db.execute("SELECT * FROM commands ORDER BY vehicle, time_s, rowid")
        self.add_fixes(follow_commands(map(Command._make, in_order), start_s or 0, end_s or 0))

    def extent(self) -> Extent:
        return Extent._make(
            self._one(
                "SELECT count(*), count(DISTINCT vehicle), min(time_s), max(time_s), "
                "min(x), max(x), min(y), max(y) FROM fixes"
            )
        )

    def median_step_s(self) -> float | None:
        step_s = self._median("end_s - time_s")
        return step_s and round(step_s, 6)

    def median_speed(self) -> float:
        """Return the usual way in one second of a vehicle that moves, in the file's units."""
        return self._median("max(abs(end_x - x), abs(end_y - y)) / (end_s - time_s)") or 0.0

    def _median(self, of_leg: str) -> float | None:
        """Of the values above zero."""
        legs = f"FROM legs WHERE {of_leg} > 0"
        row = self._one(
            f"SELECT {of_leg} AS value {legs} ORDER BY value "
            f"LIMIT 1 OFFSET (SELECT (count(*) - 1) / 2 {legs})"
        )
        return row[0] if row else None

    def travel(self) -> tuple[float, float, float]:
        """Return the way driven by the coordinates, the metres by the speeds, and the seconds."""
        by_coordinates, by_speeds_m, seconds = self._one(
            "SELECT total(abs(end_x - x) + abs(end_y - y)), total(speed * (end_s - time_s)), "
            "total(end_s - time_s) FROM legs WHERE end_s > time_s"
        )
        return by_coordinates, by_speeds_m, seconds

    def check_one_place_at_a_time(self, tolerance: float) -> None:
        clash = self._db.execute(
            "SELECT vehicle, time_s FROM legs "
            "WHERE end_s = time_s AND abs(end_x - x) + abs(end_y - y) > ?",
            [tolerance],
        ).fetchone()
        if clash:
            raise TraceError(
                f"vehicle {clash[0][:40]!r} is in two places at time {clash[1]:g}; "
                "check the id and time columns, which --columns can name"
            )

    def legs(self) -> Iterator[Leg]:
        """Yield every leg, in order of its start."""
        rows = self._db.execute(
            "SELECT vehicle, time_s, x, y, end_s, end_x, end_y FROM legs "
            "WHERE end_s > time_s ORDER BY rowid"
        )
        return map(Leg._make, rows)

    def _fill(self, table: str, rows: Iterable[Fix] | Iterable[Command]) -> None:
        self._db.execute(f"CREATE TABLE {table} (vehicle TEXT, time_s, x, y, speed)")
        self._db.executemany(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?)", rows)

    def _one(self, query: str) -> tuple[float, ...]:
        row: tuple[float, ...] = self._db.execute(query).fetchone()
        return row
