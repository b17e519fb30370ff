"""A VUE's newest samples, in a bounded float32 ring."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import repeat

import numpy as np

from ..allocation.arrays import Floats, Floats32, Ints
from ..allocation.channel import Senders, VueChannel
from ..messages.requests import VueReport
from ..units import from_db_array

BYTES_PER_SAMPLE = 4
_LONGEST_CACHED_TURNS = 1000


class Window:
    """Row 0 is the link, and each other row the gain from one CUE or VUE. NaN is "not measured".

    A row that has a large-scale gain holds its samples relative to the one reported with them,
    so that they follow the vehicle as it moves.
    """

    def __init__(self, size: int) -> None:
        self.samples: Floats32 = np.full((1, size), np.nan, dtype=np.float32)
        self.large_scale: Floats = np.full(1, np.nan)  # By row.
        self.row_of: dict[str, int] = {}
        self.unsampled_db: dict[str, float] = {}  # Large-scale gains of VUEs that have no row.
        # For `pooled`: each sample of the link, and of one interferer, over the large-scale gain
        # known a report earlier. None until the link has one.
        self.fading: Floats32 | None = None
        self.head = 0  # Where the next sample goes.
        self.filled = 0
        self.taken = 0  # All samples since the window was last emptied.
        self._channel: tuple[object, VueChannel] | None = None
        self._cue_rows: tuple[Sequence[str], Ints] | None = None

    @property
    def size(self) -> int:
        return int(self.samples.shape[1])

    def clear(self) -> None:
        self.samples.fill(np.nan)
        self.large_scale.fill(np.nan)
        self.unsampled_db, self.fading, self._channel = {}, None, None
        self.head = self.filled = self.taken = 0

    def resize(self, size: int) -> None:
        """Keep the newest samples that fit."""
        kept = min(self.filled, size)

        def resized(ring: Floats32) -> Floats32:
            rows = np.full((len(ring), size), np.nan, dtype=np.float32)
            rows[:, :kept] = ring[:, np.arange(self.head - kept, self.head)]
            return rows

        self.samples = resized(self.samples)
        self.fading = None if self.fading is None else resized(self.fading)
        self.head, self.filled, self._channel = kept % size, kept, None

    def forget(self, vehicles: set[str]) -> None:
        """Free what was measured of vehicles that have left."""
        self._channel = self._cue_rows = None
        for name in vehicles:
            self.unsampled_db.pop(name, None)
        if freed := sorted(self.row_of[name] for name in vehicles if name in self.row_of):
            # The last rows fill the holes, so that the others need not move.
            count = len(self.samples) - len(freed)
            self.row_of = {name: row for name, row in self.row_of.items() if name not in vehicles}
            last = [(name, row) for name, row in self.row_of.items() if row >= count]
            for (name, row), hole in zip(last, freed, strict=False):
                self.samples[hole] = self.samples[row]
                self.large_scale[hole], self.row_of[name] = self.large_scale[row], hole
            self._set_row_count(count)
            self.large_scale = self.large_scale[:count]

    def add(self, report: VueReport) -> None:
        self._add_rows(sorted(report.sampled.difference(self.row_of)))
        earlier = self.large_scale.copy()
        self._follow(report)
        if report.link_gain_db:
            self._append(report, earlier)

    def channel(self, cues: Sequence[str], vues: Sequence[str]) -> VueChannel:
        """Return a view of the samples. It keeps its calibration until the window changes."""
        if self._channel is None or self._channel[0] != (cues, vues):
            if self._cue_rows is None or self._cue_rows[0] != cues:
                self._cue_rows = (cues, _rows(self.row_of, cues))
            link_large_scale = self.large_scale.item(0)
            channel = VueChannel(
                link=self.samples[0],
                link_scale=link_large_scale if link_large_scale < 1 else 1.0,
                link_large_scale=link_large_scale,
                cues=_senders(self.samples, self.large_scale, self._cue_rows[1]),
                # It holds no reference to the window, or only the collector could free either.
                find_vues=partial(
                    _vues, self.samples, self.large_scale, self.row_of, self.unsampled_db, vues
                ),
                head=self.head,
                filled=self.filled,
                taken=self.taken,
                fading=self.fading,
            )
            self._channel = ((cues, vues), channel)
        return self._channel[1]

    def still_holds(self, channel: VueChannel) -> bool:
        return self._channel is not None and self._channel[1] is channel

    def _add_rows(self, names: list[str]) -> None:
        if names:
            self._channel = self._cue_rows = None
            first = len(self.samples)
            self._set_row_count(first + len(names))
            self.samples[first:] = np.nan
            self.row_of |= {name: row for row, name in enumerate(names, start=first)}
            known_db = [self.unsampled_db.pop(name, np.nan) for name in names]
            self.large_scale = np.append(self.large_scale, from_db_array(known_db))

    def _set_row_count(self, count: int) -> None:
        """One vehicle that comes or goes changes every window, so a copy is the last resort."""
        try:
            self.samples.resize((count, self.size))
        except ValueError:  # Something holds a view of it, such as a plug-in's earlier problem.
            self.samples = self.samples.copy()
            self.samples.resize((count, self.size), refcheck=False)

    def _follow(self, report: VueReport) -> None:
        gains_db = report.interference_large_scale_db or {}
        if cross_db := report.cross_large_scale_db:
            if self.row_of.keys().isdisjoint(cross_db.keys()):
                self.unsampled_db |= cross_db
            else:
                gains_db = gains_db | cross_db
                if not cross_db.keys() <= self.row_of.keys():
                    unsampled = [name for name in cross_db if name not in self.row_of]
                    self.unsampled_db |= {name: gains_db.pop(name) for name in unsampled}
            self._channel = None
        rows, values_db = self._link_and(gains_db), [report.link_large_scale_db, *gains_db.values()]
        if report.link_large_scale_db is None:
            rows, values_db = rows[1:], values_db[1:]
        gains, previous = from_db_array(np.array(values_db)), self.large_scale[rows]
        if gains.tobytes() == previous.tobytes():
            return
        # Earlier samples count as taken at the first gain reported.
        for place in np.isnan(previous).nonzero()[0].tolist() if self.filled else ():
            self.samples[rows[place]] /= gains.item(place)
        self.large_scale[rows], self._channel = gains, None

    def _link_and(self, senders: Iterable[str]) -> Ints:
        return np.array([0, *map(self.row_of.__getitem__, senders)])

    def _append(self, report: VueReport, earlier: Floats) -> None:
        total = report.joint_db.shape[1]
        count, rows = min(total, self.size), self._link_and(report.senders)
        with np.errstate(invalid="ignore"):  # A binary body may hold signalling NaNs.
            gains = from_db_array(report.joint_db[:, -count:])
        self.taken += total
        large_scale = self.large_scale[rows]
        if not math.isnan(large_scale[0]):
            known = earlier[rows]
            np.copyto(known, large_scale, where=np.isnan(known))
            self._note_fading(report, gains, known)
        gains *= np.reciprocal(np.fmin(large_scale, 1.0))[:, None]
        if rows.size < len(self.samples):
            self._write(self.samples, np.full((1, count), np.nan))
        self._write(self.samples, gains, rows)
        self.head = (self.head + count) % self.size
        self.filled, self._channel = min(self.filled + count, self.size), None

    def _note_fading(self, report: VueReport, gains: Floats, known: Floats) -> None:
        if self.fading is None:
            self.fading = np.full((2, self.size), np.nan, dtype=np.float32)
        names = tuple(report.interference_gain_db or report.cross_gain_db or ())
        count = gains.shape[1]
        turns = _turns if count > _LONGEST_CACHED_TURNS else _cached_turns
        rows, places = turns(names, (self.taken - count) % max(len(names), 1), count)
        noted = gains.take(places) / known.take(rows)
        if not names:
            noted[1] = np.nan
        self._write(self.fading, noted)

    def _write(self, ring: Floats32, block: Floats, rows: Ints | slice = slice(None)) -> None:
        count = block.shape[1]
        before_wrap = min(count, self.size - self.head)
        ring[rows, self.head : self.head + before_wrap] = block[:, :before_wrap]
        if before_wrap < count:
            ring[rows, : count - before_wrap] = block[:, before_wrap:]


def _turns(interferers: tuple[str, ...], first: int, count: int) -> tuple[Ints, Ints]:
    """Return where a report holds the link's samples, and one interferer's beside each.

    The interferers take turns in order of id: the CUEs or, with none, the VUEs. Both the rows and
    the places in the flattened report have the shape (2, count).
    """
    rows = np.zeros((2, count), np.int64)
    if interferers:
        in_order = np.array(sorted(range(len(interferers)), key=interferers.__getitem__))
        rows[1] = 1 + in_order[np.arange(first, first + count) % in_order.size]
    return rows, rows * count + np.arange(count)


_cached_turns = lru_cache(maxsize=32)(_turns)  # Vehicles that report in step have the same.


def _rows(row_of: Mapping[str, int], names: Sequence[str]) -> Ints:
    return np.fromiter(map(row_of.get, names, repeat(-1)), np.int64, len(names))


def _senders(samples: Floats32, by_row: Floats, rows: Ints) -> Senders:
    large_scale = np.where(rows < 0, np.nan, by_row[rows])
    # Gains are under 1, and an unknown one is NaN.
    return Senders(samples, rows, np.fmin(large_scale, 1.0), large_scale)


def _vues(
    samples: Floats32,
    by_row: Floats,
    row_of: Mapping[str, int],
    unsampled_db: Mapping[str, float],
    names: Sequence[str],
) -> Senders:
    senders = _senders(samples, by_row, _rows(row_of, names))
    unsampled = from_db_array(np.fromiter(map(unsampled_db.get, names, repeat(np.nan)), float))
    return senders._replace(large_scale=np.fmin(senders.large_scale, unsampled))
