"""SUMO's floating car data, as XML."""

import re
from collections.abc import Iterator
from typing import NoReturn, TextIO
from xml.parsers import expat

from .records import HOW_TO_MAKE_ONE, Findings, Fix, TraceError, read_number, read_time_s
from .text import HEAD_SIZE

_OTHER_ROOTS = {
    "net": "a SUMO network",
    "routes": "a SUMO route file",
    "netstate": "a SUMO netstate dump, which has no coordinates",
    "sumo-netstate": "a SUMO netstate dump, which has no coordinates",
    "configuration": "a SUMO configuration",
    "sumoConfiguration": "a SUMO configuration",
    "additional": "a SUMO additional file",
    "tripinfos": "a SUMO trip summary",
    "emission-export": "SUMO emission output",
    "osm": "an OpenStreetMap map",
    "gpx": "a GPX track",
}
_GEO_OPTION = re.compile(r"fcd-output\.geo\s+value=\"(true|1|yes|on|x)\"", re.IGNORECASE)


class _Reader:
    def __init__(self, findings: Findings) -> None:
        self.fixes: list[Fix] = []
        self.has_root = False
        self._findings = findings
        self._time_s: float | None = None
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler = self._element
        self.parser.CommentHandler = self._comment
        self.parser.EntityDeclHandler = self._entity

    def _comment(self, text: str) -> None:
        if not self.has_root and _GEO_OPTION.search(text):  # SUMO lists its options up here.
            self._findings.units = "degrees"

    def _entity(self, *_: object) -> NoReturn:
        raise TraceError("it declares XML entities, which are not expanded; remove its DOCTYPE")

    def _element(self, name: str, attributes: dict[str, str]) -> None:
        line = self.parser.CurrentLineNumber
        if not self.has_root and name != "fcd-export":
            kind = _OTHER_ROOTS.get(name, f"XML with the root <{name[:40]}>")
            raise TraceError(f"this is {kind}, not a trace; {HOW_TO_MAKE_ONE}")
        self.has_root = True
        if name == "timestep":
            self._time_s = read_time_s(attributes.get("time", ""), line)
        elif name == "vehicle":
            if self._time_s is None:
                raise TraceError(f"line {line}: a vehicle stands outside any timestep")
            if not {"id", "x", "y"} <= attributes.keys():
                raise TraceError(
                    f"line {line}: a vehicle lacks id, x or y; include x,y in SUMO's "
                    "--fcd-output.attributes"
                )
            x, y = read_number(attributes["x"], "x", line), read_number(attributes["y"], "y", line)
            speed = attributes.get("speed")
            speed_m_s = read_number(speed, "the speed", line) if speed else None
            self.fixes.append(Fix(attributes["id"], self._time_s, x, y, speed_m_s))


def read_fcd(text: TextIO, findings: Findings) -> Iterator[Fix]:
    """Yield the vehicles' fixes. Persons and containers are passed over."""
    findings.kind = "SUMO FCD XML"
    reader = _Reader(findings)
    chunk = text.read(HEAD_SIZE).lstrip("\ufeff \t\n")
    try:
        while chunk:
            reader.parser.Parse(chunk.encode(), False)
            yield from reader.fixes
            reader.fixes.clear()
            chunk = text.read(HEAD_SIZE)
    except expat.ExpatError as error:
        raise TraceError(f"the XML is broken ({error}); {HOW_TO_MAKE_ONE}") from None
    try:
        reader.parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise TraceError(
            f"the XML is cut off at line {error.lineno}; let SUMO finish, or {HOW_TO_MAKE_ONE}"
        ) from None
    yield from reader.fixes
