"""Which column of a table holds what."""

import re
from typing import NamedTuple

from .records import TraceError, Units

# For each role, the usual headers in order of preference, lower case and without punctuation.
# SUMO's own CSV names its columns after whatever came first, be it a person or a container.
_SPELLINGS = {
    "time": "timesteptime time t timestamp simtime simulationtime datetime timeutc "
    "seconds timestep",
    "id": "vehicleid vehid carid nodeid trackid id vehicle veh car node obuid stationid "
    "deviceid unitid name personid containerid",
    "x": "vehiclex x posx xpos positionx xposition xcoord xcoordinate xcenter localx easting "
    "personx containerx",
    "y": "vehicley y posy ypos positiony yposition ycoord ycoordinate ycenter localy northing "
    "persony containery",
    "lon": "longitude lon long lng",
    "lat": "latitude lat",
    "speed": "vehiclespeed personspeed containerspeed",
    "lane": "vehiclelane personlane containerlane lane",
    "slope": "vehicleslope personslope containerslope slope",
}
# A unit after the name, as in "x [km]" or "time_ms", and its size in seconds, metres or degrees.
_TIME_UNITS = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60}
_LENGTH_UNITS = {"m": 1, "meters": 1, "metres": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_ANGLE_UNITS = {"deg": 1, "degrees": 1, "e7": 1e-7}
_UNITS: dict[str, dict[str, float]] = {
    "time": _TIME_UNITS,
    **dict.fromkeys(("x", "y"), {"": 1, **_LENGTH_UNITS, **_ANGLE_UNITS}),  # noqa: RUF024
    **dict.fromkeys(("lon", "lat"), {"": 1, **_ANGLE_UNITS}),  # noqa: RUF024
}
ROLES = ("time", "id", "x", "y", "lon", "lat")


class Column(NamedTuple):
    place: int
    unit: str = ""
    scale: float = 1.0


class Layout(NamedTuple):
    time: Column
    vehicle: Column
    x: Column
    y: Column
    speed: Column | None
    units: Units | None
    lane: Column | None  # In SUMO's tables, a row with no lane is a person or a container.


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.lower().replace("°", "deg").replace("µ", "u"))


def find_columns(header: list[str], named: dict[str, str]) -> dict[str, Column]:
    """Return the roles that a header row fills, by the user's names or the usual ones."""
    plain, found = [_plain(name) for name in header], {}
    for role, spellings in _SPELLINGS.items():
        if role in named and named[role].isdecimal():
            if 1 <= int(named[role]) <= len(header):
                found[role] = Column(int(named[role]) - 1)
            continue
        matches = [
            Column(plain.index(name + unit), unit, scale)
            for name in ([_plain(named[role])] if role in named else spellings.split())
            for unit, scale in _UNITS.get(role, {"": 1}).items()
            if name + unit in plain
        ]
        if matches:
            if role in ROLES and plain.count(plain[matches[0].place]) > 1:
                raise TraceError(
                    f"two columns are named {header[matches[0].place]!r}; "
                    f"choose one by its number, as in --columns {role}={matches[0].place + 1}"
                )
            found[role] = matches[0]
    return found


def position_roles(found: dict[str, Column], named: dict[str, str]) -> tuple[str, str]:
    if named.keys() & {"x", "y", "lon", "lat"}:
        geographic = bool(named.keys() & {"lon", "lat"})
    else:
        geographic = len(found.keys() & {"lon", "lat"}) > len(found.keys() & {"x", "y"})
    return ("lon", "lat") if geographic else ("x", "y")


def missing_roles(found: dict[str, Column], named: dict[str, str]) -> list[str]:
    return [role for role in ("time", "id", *position_roles(found, named)) if role not in found]


def layout_of(found: dict[str, Column], named: dict[str, str]) -> Layout:
    across, up = position_roles(found, named)
    units: Units | None = None
    if across == "lon" or found[across].unit in _ANGLE_UNITS:
        units = "degrees"
    elif found[across].unit:
        units = "metres"
    lane = found.get("lane") if "slope" in found else None
    position = (found[across], found[up])
    return Layout(found["time"], found["id"], *position, found.get("speed"), units, lane)
