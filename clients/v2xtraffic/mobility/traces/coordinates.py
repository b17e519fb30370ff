"""Whether a trace is in metres or in degrees, and how its coordinates become metres."""

import math

from .records import Findings, TraceError, TraceOptions, Units
from .spool import Extent, Spool

_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # WGS 84
_WIDEST_TRACE_DEGREES = 5
_FARTHEST_M = 1e8


def find_units(spool: Spool, extent: Extent, findings: Findings, options: TraceOptions) -> Units:
    """Go by the user, then the file's own word, then its speeds; otherwise ask."""
    x_reach, y_reach = (max(map(abs, pair)) for pair in (extent[4:6], extent[6:8]))
    spread = max(extent.greatest_x - extent.least_x, extent.greatest_y - extent.least_y)
    units = options.units or findings.units
    if units == "degrees" and (x_reach > 180 or y_reach > 90):
        raise TraceError(
            f"longitudes reach {x_reach:.9g} and latitudes {y_reach:.9g}, which are not degrees; "
            "give their size, such as --scale 1e-7, or say --units metres"
        )
    if units == "degrees" and spread > _WIDEST_TRACE_DEGREES:
        raise TraceError(
            f"its positions spread over {spread:.0f} degrees, far more than a cell; "
            "remove stray fixes such as 0, 0, or say --units metres"
        )
    if units:
        return units

    by_coordinates, by_speeds_m, seconds = spool.travel()
    if max(x_reach, y_reach) > _FARTHEST_M:
        raise TraceError(
            f"x and y reach {max(x_reach, y_reach):.9g}, too far for metres; "
            "if they are scaled degrees, say so, as in --units degrees --scale 1e-7"
        )
    crawling = by_coordinates <= 0.005 * seconds
    if max(x_reach, y_reach) > 180 or (spread > _WIDEST_TRACE_DEGREES and not crawling):
        return "metres"
    if by_speeds_m > 1000 * by_coordinates > 0 and y_reach <= 90:
        findings.notes.append("its speeds show that x and y are longitude and latitude")
        return "degrees"
    if 0 < by_speeds_m < 100 * by_coordinates:
        return "metres"
    raise TraceError(
        f"x and y span only {spread:.4g}, so they could be degrees (x the longitude) or metres; "
        "say --units degrees or --units metres"
    )


def metres_per_unit(units: Units, latitude: float) -> tuple[float, float]:
    """Return the size of one unit east and north, on the plane that touches the Earth there."""
    if units == "metres":
        return 1.0, 1.0
    angle = math.radians(latitude)
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(angle) ** 2
    across_m = math.radians(_EQUATOR_RADIUS_M) / math.sqrt(flattening)
    return across_m * math.cos(angle), across_m * (1 - _ECCENTRICITY_SQUARED) / flattening
