"""From a cell to an allocation problem, recalibrating only the VUEs whose inputs changed."""

import numpy as np
import orjson

from ..allocation import Problem, allocate
from ..allocation.methods import Method
from ..allocation.problem import GnbGains
from ..allocation.solve import calibrate, solve
from ..units import from_db, from_db_array
from .events import Scheduled
from .grants import schedule_document
from .state import Cell

_COST_OF_A_PAIR = 100  # Its powers and its part in the matching, counted in samples.


def warm_up() -> None:
    """Compile the kernel, or load it from the cache, so that no request waits for that."""
    allocate(Problem(cue_gain=[1], vue_gain=[1], link_gain=[[1]], interference_gain=[[[1]]]))


class Plan:
    """The work that one schedule needs. Sorted ids make it independent of the reports' order."""

    def __init__(self, cell: Cell, method: Method, with_trace: bool = False) -> None:
        self._cell, self._method, self._with_trace = cell, method, with_trace
        self._limits = cell.limits
        self._cue_ids, self._vue_ids = sorted(cell.cues), sorted(cell.vues)
        self._vues = [cell.vues[name] for name in self._vue_ids]
        self._pairs = len(cell.cues) * len(cell.vues)
        self._cue_gains_db = [cell.cues[name].gain_db for name in self._cue_ids]

        shared = (method.name, self._limits, self._cue_ids, self._pairs)
        self._stale: dict[int, object] = {}
        for index, vue in enumerate(self._vues):
            gains = method.calibration_reads_gains and (self._cue_gains_db, vue.gain_db)
            inputs = (vue.window.revision, vue.margin_db, gains, shared)
            if vue.calibration is None or vue.calibration[0] != inputs:
                self._stale[index] = inputs

    @property
    def cost(self) -> int:
        """A rough measure of its time, in samples through the compiled kernel."""
        samples = len(self._stale) * len(self._cue_ids) * self._cell.settings.window
        return self._method.relative_cost * (samples + _COST_OF_A_PAIR * self._pairs)

    def run(self) -> Scheduled:
        gains = GnbGains(
            from_db_array(self._cue_gains_db), from_db_array([vue.gain_db for vue in self._vues])
        )
        if self._stale:
            self._recalibrate(gains)
        calibrations = [vue.calibration[1] for vue in self._vues if vue.calibration]
        allocation = solve(self._method, calibrations, gains, self._limits)
        document = schedule_document(
            self._cell, self._cue_ids, self._vue_ids, allocation, self._with_trace
        )
        unserved = [self._vue_ids[index] for index in allocation.unserved_vues]
        return Scheduled(orjson.dumps(document), unserved)

    def _recalibrate(self, gains: GnbGains) -> None:
        vues = [self._vues[index] for index in self._stale]
        channels = [
            vue.window.channel(self._cue_ids, self._limits.vue_min_sinr * from_db(vue.margin_db))
            for vue in vues
        ]
        stale_gains = GnbGains(gains.cue, np.take(gains.vue, list(self._stale)))
        results = calibrate(self._method, channels, stale_gains, self._limits, self._pairs)
        for vue, inputs, statistics in zip(vues, self._stale.values(), results, strict=True):
            vue.calibration = (inputs, statistics)
