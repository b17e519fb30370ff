"""Traces as delimited text: plain CSV, and what SUMO and its xml2csv write."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from .columns import Column, Layout, find_columns, layout_of, missing_roles
from .records import (
    HOW_TO_MAKE_ONE,
    Findings,
    Fix,
    TraceError,
    TraceOptions,
    read_number,
    read_time_s,
)

_SEPARATORS = (",", ";", "\t", "|", " ")
_LINES_BEFORE_HEADER = 30
_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-"}
_LATEST_PLAUSIBLE_S = 1e11  # Later than the year 5000, so not a Unix time in seconds.


class _Header(NamedTuple):
    line: int  # From 0.
    separator: str
    names: list[str]
    found: dict[str, Column]


def read_table(lines: Iterator[str], options: TraceOptions, findings: Findings) -> Iterator[Fix]:
    head = list(islice(lines, _LINES_BEFORE_HEADER))
    header = _find_header(head, options.columns)
    layout = layout_of(header.found, options.columns)
    findings.kind = "SUMO CSV" if "timestep_time" in header.names else "CSV"
    findings.units = layout.units
    # With columns given by number, the first row may already be data.
    first = header.line + (not _is_number(header.names[layout.x.place]))
    row_reader, skipped = _RowReader(layout, header, options), 0
    rows = csv.reader(
        _spaced(chain(head[first:], lines), header.separator),
        delimiter=header.separator,
        skipinitialspace=True,
        strict=False,
    )
    try:
        for row in rows:
            cells = [cell.strip() for cell in row]
            if not any(cells) or (first > header.line and cells == header.names):
                continue
            if cells[0].startswith("#") and (len(cells) != len(header.names) or " " in cells[0]):
                continue  # A comment, not an id or a spreadsheet's #VALUE!.
            if fix := row_reader.read(cells, first + rows.line_num):
                yield fix
            else:
                skipped += 1
    except csv.Error as error:
        raise TraceError(f"line {first + rows.line_num}: {error}; is a quote left open?") from None
    row_reader.check_decimal_marks()
    if skipped:
        findings.notes.append(f"passed over {skipped} rows that hold no vehicle's position")


def _spaced(lines: Iterable[str], separator: str) -> Iterable[str]:
    return (line.strip() for line in lines) if separator == " " else lines


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", text, re.IGNORECASE))


def _find_header(head: list[str], named: dict[str, str]) -> _Header:
    candidates = []
    for number, line in enumerate(head):
        for separator in _SEPARATORS:
            text = line.lstrip("\ufeff#% ").rstrip()[: csv.field_size_limit() - 1]
            row = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
            names = [name.strip() for name in row]
            header = _Header(number, separator, names, find_columns(names, named))
            if not missing_roles(header.found, named):
                return header
            candidates.append(header)
    best = max(
        candidates, key=lambda each: (len(each.found), each.separator != " ", len(each.names))
    )
    if len(best.names) < 3 or (best.separator == " " and len(best.found) < 2):
        raise TraceError(f"this is not SUMO FCD, ns-2 or a table of positions; {HOW_TO_MAKE_ONE}")
    missing = missing_roles(best.found, named)
    raise TraceError(
        f"no column for {', '.join(missing)} among {', '.join(best.names)[:160]}; say which, by "
        f"header or number: --columns {','.join(f'{role}=...' for role in missing)}"
    )


class _RowReader:
    def __init__(self, layout: Layout, header: _Header, options: TraceOptions) -> None:
        self._layout, self._options = layout, options
        self._width, self._separator = len(header.names), header.separator
        self._needed = 1 + max(column.place for column in layout[:4] if isinstance(column, Column))
        self._doubtful: str | None = None
        self._comma_is_decimal = self._point_is_used = False

    def read(self, cells: list[str], line: int) -> Fix | None:
        layout = self._layout
        if any(cells[self._width :]):
            raise TraceError(
                f"line {line} has {len(cells)} fields but the header has {self._width}; "
                "decimal commas need quotes, or semicolons between the fields"
            )
        if len(cells) < self._needed:
            if not any(cells[: layout.time.place] + cells[layout.time.place + 1 :]) and (
                len(cells) > layout.time.place and cells[layout.time.place][0].isdigit()
            ):
                return None  # A step with no vehicles.
            raise TraceError(
                f"line {line} has only {len(cells)} of {self._width} fields; if the file is cut "
                f"off, remove that line or {HOW_TO_MAKE_ONE}"
            )
        vehicle, x, y = (cells[column.place] for column in (layout.vehicle, layout.x, layout.y))
        if x.lower() in _BLANKS or y.lower() in _BLANKS:
            return None
        if layout.lane and cells[layout.lane.place :][:1] == [""]:
            return None
        if not vehicle:
            raise TraceError(f"line {line}: a position has no vehicle id")
        speed = cells[layout.speed.place :][:1] if layout.speed else []
        return Fix(
            vehicle,
            self._time_s(cells[layout.time.place], line),
            self._number(x, "x", line) * (self._options.scale or layout.x.scale),
            self._number(y, "y", line) * (self._options.scale or layout.y.scale),
            self._number(speed[0], "the speed", line) if any(speed) else None,
        )

    def check_decimal_marks(self) -> None:
        """Refuse "1,234" unless the file shows that its commas are decimal marks."""
        semicolons = self._separator == ";" and not self._point_is_used
        if self._doubtful and not self._comma_is_decimal and not semicolons:
            raise TraceError(f"{self._doubtful}; save the file without thousands separators")

    def _time_s(self, text: str, line: int) -> float:
        scale = self._options.time_scale or self._layout.time.scale
        time_s = read_time_s(self._with_point(text, line), line, scale)
        if time_s > _LATEST_PLAUSIBLE_S:
            raise TraceError(
                f"line {line}: the time {text} cannot be seconds; "
                "for milliseconds, add --time-scale 0.001"
            )
        return time_s

    def _number(self, text: str, what: str, line: int) -> float:
        return read_number(self._with_point(text, line), what, line)

    def _with_point(self, text: str, line: int) -> str:
        if text.isascii() and "," not in text and " " not in text and "'" not in text:
            self._point_is_used |= "." in text
            return text
        text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", text).replace("−", "-")
        if "," in text and "." in text:  # The last mark is the decimal one.
            text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
        elif re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
            doubt = f"line {line}: the comma in {text!r} could mark decimals or thousands"
            self._doubtful = self._doubtful or doubt
            return text.replace(",", ".")
        self._comma_is_decimal |= "," in text
        return text.replace(",", ".")
