"""A VUE's newest samples, in a bounded float32 ring."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..allocation.problem import Floats, Floats32, VueChannel
from ..messages.requests import VueReport
from ..units import from_db, from_db_array

BYTES_PER_SAMPLE = 4


class Window:
    """Row 0 is the link, and each other row one CUE's interference. NaN is "not measured".

    A row that has a large-scale gain holds its samples relative to the one reported with them,
    so that they follow the vehicle as it moves.
    """

    def __init__(self, size: int) -> None:
        self.samples: Floats32 = np.full((1, size), np.nan, dtype=np.float32)
        self.large_scale: Floats = np.full(1, np.nan)
        self.row_of_cue: dict[str, int] = {}
        self.head = 0  # Where the next sample goes.
        self.filled = 0
        self.revision = 0  # Grows whenever a calibration would be out of date.
        self._view: tuple[Sequence[str], VueChannel] | None = None

    @property
    def size(self) -> int:
        return int(self.samples.shape[1])

    def clear(self) -> None:
        self.samples.fill(np.nan)
        self.large_scale.fill(np.nan)
        self.head = self.filled = 0
        self._invalidate()

    def resize(self, size: int) -> None:
        """Keep the newest samples that fit."""
        kept = min(self.filled, size)
        newest = self.samples[:, np.arange(self.head - kept, self.head)]
        self.samples = np.full((len(newest), size), np.nan, dtype=np.float32)
        self.samples[:, :kept] = newest
        self.head, self.filled = kept % size, kept
        self._invalidate()

    def forget(self, cues: set[str]) -> None:
        """Free the rows of CUEs that have left."""
        kept = {cue: row for cue, row in self.row_of_cue.items() if cue not in cues}
        if len(kept) < len(self.row_of_cue):
            rows = [0, *kept.values()]
            self.samples, self.large_scale = self.samples[rows], self.large_scale[rows]
            self.row_of_cue = {cue: row for row, cue in enumerate(kept, start=1)}
            self._invalidate()

    def add(self, report: VueReport) -> None:
        self._add_rows(sorted(report.named_cues - self.row_of_cue.keys()))
        if report.link_large_scale_db is not None:
            self._follow(0, report.link_large_scale_db)
        for cue, gain_db in (report.interference_large_scale_db or {}).items():
            self._follow(self.row_of_cue[cue], gain_db)
        if report.link_gain_db is not None and report.link_gain_db.size:
            self._append(report.joint_db, report.interference_gain_db or ())

    def channel(self, cues: Sequence[str], min_sinr: float) -> VueChannel:
        """Return a view of the samples, which stands until a row or a large-scale gain changes."""
        if self._view is None or self._view[0] != cues or self._view[1].min_sinr != min_sinr:
            scale = self._scale()
            channel = VueChannel(
                link=self.samples[0],
                link_scale=scale.item(0),
                interference=self.samples[1:],
                interference_scale=scale[1:],
                rows=np.array([self.row_of_cue.get(cue, 0) - 1 for cue in cues], dtype=np.int64),
                link_large_scale=self.large_scale.item(0),
                interference_large_scale=self.large_scale[1:],
                min_sinr=min_sinr,
            )
            self._view = (cues, channel)
        return self._view[1]

    def _invalidate(self) -> None:
        self._view = None
        self.revision += 1

    def _scale(self) -> Floats:
        return np.fmin(self.large_scale, 1.0)  # Gains are under 1, and an unknown one is NaN.

    def _add_rows(self, cues: list[str]) -> None:
        if cues:
            self.row_of_cue |= {cue: row for row, cue in enumerate(cues, start=len(self.samples))}
            grown = np.full((1 + len(self.row_of_cue), self.size), np.nan, dtype=np.float32)
            grown[: len(self.samples)] = self.samples
            self.samples = grown
            self.large_scale = np.append(self.large_scale, [np.nan] * len(cues))
            self._invalidate()

    def _follow(self, row: int, gain_db: float) -> None:
        gain, previous = from_db(gain_db), self.large_scale[row]
        if previous != previous:  # Earlier samples count as taken at the first gain reported.
            self.samples[row] /= gain
        if gain != previous:
            self.large_scale[row] = gain
            self._invalidate()

    def _append(self, joint_db: Floats32, cues: Iterable[str]) -> None:
        count = min(joint_db.shape[1], self.size)
        block_db = np.full((len(self.samples), count), np.nan, dtype=np.float32)
        block_db[[0, *(self.row_of_cue[cue] for cue in cues)]] = joint_db[:, -count:]
        with np.errstate(invalid="ignore"):  # A binary body may hold signalling NaNs.
            block = from_db_array(block_db)
        block *= 1 / self._scale()[:, None]

        before_wrap = min(count, self.size - self.head)
        self.samples[:, self.head : self.head + before_wrap] = block[:, :before_wrap]
        self.samples[:, : count - before_wrap] = block[:, before_wrap:]
        self.head = (self.head + count) % self.size
        self.filled = min(self.filled + count, self.size)
        self.revision += 1
