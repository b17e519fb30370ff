"""What reaches the gNB of what vehicles measured: quantised, late, or not at all."""

import math
from collections import deque

import numpy as np

from v2xsched.messages.fields import LEAST_GAIN_DB
from v2xsched.units import to_db_array

from ..client import CueReport, VueReport
from .options import RunOptions
from .scenario import Channel, Gains

_GREATEST_GAIN_DB = -0.01


class Uplink:
    def __init__(self, options: RunOptions) -> None:
        self._options = options
        self._rng = np.random.default_rng([options.seed, 2])
        self._in_flight: deque[Channel] = deque()
        # A report that arrives just after a schedule counts only for the next.
        self._delay_rounds = math.ceil(options.report_delay_ms / options.interval_ms)

    def deliver(self, measured: Channel, present: set[str]) -> list[CueReport | VueReport]:
        """Return the reports that arrive now, from and about the vehicles still `present`."""
        self._in_flight.append(measured)
        if len(self._in_flight) <= self._delay_rounds:
            return []
        reports = self._reports(self._in_flight.popleft(), present)
        arrives = self._rng.random(len(reports)) >= self._options.report_loss
        return [report for report, arrived in zip(reports, arrives, strict=True) if arrived]

    def _db(self, gains: Gains) -> Gains:
        gains_db, step_db = to_db_array(gains), self._options.quantise_db
        if step_db:
            gains_db = step_db * np.round(gains_db / step_db)
        return np.asarray(np.clip(gains_db, LEAST_GAIN_DB, _GREATEST_GAIN_DB))

    def _reports(self, channel: Channel, present: set[str]) -> list[CueReport | VueReport]:
        cues = [(j, cue) for j, cue in enumerate(channel.cue_ids) if cue in present]
        cue_db, vue_db = self._db(channel.cue_gain).tolist(), self._db(channel.vue_gain).tolist()
        link_db = self._db(channel.link).astype(np.float32)
        interference_db = self._db(channel.interference).astype(np.float32)
        link_slow_db = self._db(channel.link_large_scale).tolist()
        interference_slow_db = self._db(channel.interference_large_scale).tolist()
        follow = self._options.large_scale
        reports: list[CueReport | VueReport] = [
            CueReport(cue, cue_db[j], position_m=channel.cue_position_m[j].round(2))
            for j, cue in cues
        ]
        reports += [
            VueReport(
                vue,
                vue_db[s],
                link_db[s],
                {cue: interference_db[s, j] for j, cue in cues},
                block=channel.block,
                link_large_scale_db=link_slow_db[s] if follow else None,
                interference_large_scale_db=(
                    {cue: interference_slow_db[s][j] for j, cue in cues} if follow else None
                ),
                position_m=channel.transmitter_position_m[s].round(2),
                receiver_position_m=channel.receiver_position_m[s].round(2),
            )
            for s, vue in enumerate(channel.vue_ids)
            if vue in present
        ]
        return reports
