"""The stored form of events and snapshots: MessagePack, with samples as raw float32.

Any change to what is written, or to what replaying it does, needs a new `FORMAT_VERSION`
and a migration; the files `tests/v2xsched/store/format-*.msgpack` must keep opening.
"""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np
from pydantic import BaseModel

from ..cell.events import Configured, Event, FedBack, Left, Reported, Scheduled
from ..cell.state import Cell, Cue, Vue
from ..cell.window import Window
from ..messages.fields import SAMPLE
from ..messages.requests import OWN_TARGETS, CellSettings, CueReport, Feedback, VueReport

FORMAT_VERSION = 2
DECODING_ERRORS = (ValueError, TypeError, LookupError, msgpack.UnpackException)
_SAMPLES_PER_RUN = 32_768
_EVENT_NAMES = {
    Configured: "configured",
    Reported: "reported",
    FedBack: "fed_back",
    Left: "left",
    Scheduled: "scheduled",
}
_CELL_FIELDS = ("last_heard_s", "sent", "lost", "sequence", "latest_schedule", "excess_losses")
_VUE_FIELDS = (
    "gain_db",
    "block",
    "margin_db",
    "sent",
    "lost",
    "position_m",
    "receiver_position_m",
    *OWN_TARGETS,
)
_WINDOW_FIELDS = ("row_of", "unsampled_db", "head", "filled", "taken")

Record = dict[str, Any]


def _plain(value: BaseModel | np.ndarray) -> Any:
    if isinstance(value, CellSettings):  # All are written, since a default may change.
        return value.model_dump() | {"given": sorted(value.model_fields_set)}
    if isinstance(value, BaseModel):
        # In a report, a target that is null differs from one that is left out.
        absent = set(OWN_TARGETS) - value.model_fields_set if isinstance(value, VueReport) else ()
        return {
            name: getattr(value, name) for name in type(value).model_fields if name not in absent
        }
    return value.astype(SAMPLE, copy=False).tobytes()


def _settings_from(record: Record) -> CellSettings:
    given = record.pop("given", None)
    settings = CellSettings(**record)
    if given is None:  # Format 1 does not say.
        given = settings.model_dump(exclude_defaults=True)
    return CellSettings.model_construct(set(given), **dict(settings))


def encode_event(event: Event) -> Iterator[bytes]:
    """Yield one array, of the event's kind and its fields, a report at a time."""
    packer = msgpack.Packer(default=_plain)
    yield packer.pack_array_header(1 + len(event)) + packer.pack(_EVENT_NAMES[type(event)])
    for field in event:
        if isinstance(field, list):
            yield packer.pack_array_header(len(field))
            yield from map(packer.pack, field)
        else:
            yield packer.pack(field)


def decode_event(data: bytes | bytearray) -> Event:
    match msgpack.unpackb(data, object_hook=lambda each: each):  # The hook lets threads switch.
        case ["configured", settings]:
            return Configured(_settings_from(settings))
        case ["reported", items, time_s, key]:
            reports = [CueReport(**item) if "cue" in item else VueReport(**item) for item in items]
            return Reported(reports, time_s, key)
        case ["fed_back", items, time_s, key]:
            return FedBack([Feedback(**item) for item in items], time_s, key)
        case ["left", vehicles]:
            return Left(vehicles)
        case ["scheduled", document, unserved_vues]:
            return Scheduled(document, unserved_vues)
    raise ValueError("unknown kind of event")


def encode_snapshot(cell: Cell) -> Iterator[bytes]:
    """Yield the cell's record, and then each VUE's record followed by runs of its samples."""
    pack = msgpack.Packer(default=_plain).pack
    record = {name: getattr(cell, name) for name in _CELL_FIELDS}
    record["settings"] = cell.settings
    record["cues"] = {name: asdict(cue) for name, cue in cell.cues.items()}
    record["applied_keys"] = list(cell.applied_keys)
    record["awaited_vues"] = sorted(cell.awaited_vues)
    record["vues"] = len(cell.vues)
    yield pack(record)
    for name, vue in cell.vues.items():
        window = vue.window
        record = {field: getattr(vue, field) for field in _VUE_FIELDS}
        record |= {field: getattr(window, field) for field in _WINDOW_FIELDS}
        record["vue"], record["large_scale"] = name, window.large_scale.tolist()
        record["has_fading"] = window.fading is not None
        yield pack(record)
        for ring in _rings(window):
            for start in range(0, ring.size, _SAMPLES_PER_RUN):
                yield pack(ring[start : start + _SAMPLES_PER_RUN])


def _rings(window: Window) -> list[np.ndarray]:
    return [ring.reshape(-1) for ring in (window.samples, window.fading) if ring is not None]


def cell_from(name: str, record: Record) -> Cell:
    """Return a cell that has no VUEs yet."""
    cell = Cell(name)
    cell.apply(Configured(_settings_from(record["settings"])))
    for field in _CELL_FIELDS:
        setattr(cell, field, record[field])
    cell.cues = {cue: Cue(**fields) for cue, fields in record["cues"].items()}
    cell.applied_keys = OrderedDict.fromkeys(record["applied_keys"])
    cell.awaited_vues = set(record["awaited_vues"])
    return cell


def vue_from(record: Record, window_size: int) -> Vue:
    """Return a VUE whose samples are still to be filled in."""
    window = Window(0)
    for field in _WINDOW_FIELDS:
        setattr(window, field, record[field])
    window.large_scale = np.array(record["large_scale"])
    window.samples = np.empty((1 + len(window.row_of), window_size), np.float32)
    if record["has_fading"]:
        window.fading = np.empty((2, window_size), np.float32)
    return Vue(window, **{field: record[field] for field in _VUE_FIELDS})


class SnapshotReader:
    """Builds a cell from pieces cut anywhere, so that the snapshot is never in memory whole."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._values = msgpack.Unpacker(max_buffer_size=0)
        self._cell: Cell | None = None
        self._vues = 0
        self._unfilled: list[np.ndarray] = []

    def feed(self, piece: bytes) -> None:
        self._values.feed(piece)
        for value in self._values:
            if self._cell is None:
                self._cell, self._vues = cell_from(self._name, value), value["vues"]
            elif self._unfilled:
                ring, run = self._unfilled.pop(0), np.frombuffer(value, SAMPLE)
                ring[: run.size] = run
                if run.size < ring.size:
                    self._unfilled.insert(0, ring[run.size :])
            else:
                vue = self._cell.vues[value["vue"]] = vue_from(value, self._cell.settings.window)
                self._unfilled = _rings(vue.window)

    def finish(self) -> Cell:
        if self._cell is None or self._unfilled or len(self._cell.vues) != self._vues:
            raise ValueError("the snapshot is cut off")
        return self._cell
