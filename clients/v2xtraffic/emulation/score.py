"""Keeping score of a run, in memory that does not grow with its length."""

from collections import Counter
from typing import Any

import numpy as np

from ..arrays import Floats
from .air import Outcome

SINR_EDGES_DB = np.arange(-30, 70.5, 0.5)
DISTANCE_EDGES_M = np.arange(0, 320, 10.0)
_TIMELINE_POINTS = 128


class Score:
    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self.rounds = 0
        self.reasons: Counter[str] = Counter()
        self.sinr_counts = np.zeros(SINR_EDGES_DB.size + 1)
        self.packets_by_distance = np.zeros((2, DISTANCE_EDGES_M.size))  # Sent and lost.
        # Rounds, CUEs, VUEs, served VUEs, sent, lost and capacity, summed over spans of rounds.
        self._timeline = np.zeros((_TIMELINE_POINTS, 7))
        self._span = max(round(1 / round_s), 1)

    def add(self, outcome: Outcome) -> None:
        if self.rounds == self._span * _TIMELINE_POINTS:
            merged = self._timeline[::2] + self._timeline[1::2]
            self._timeline, self._span = np.vstack([merged, np.zeros_like(merged)]), 2 * self._span
        vues, served = len(outcome.transmissions), len(outcome.served)
        counts = (1, outcome.cues, vues, served, outcome.sent, outcome.lost)
        self._timeline[self.rounds // self._span] += (*counts, outcome.capacity_bps)
        self.rounds += 1
        self.reasons += outcome.reasons
        for each in outcome.transmissions:
            bins = np.searchsorted(SINR_EDGES_DB, each.sinr_db, side="right")
            self.sinr_counts += np.bincount(bins, minlength=self.sinr_counts.size)
            band = np.searchsorted(DISTANCE_EDGES_M, each.distance_m, side="right") - 1
            self.packets_by_distance[:, band] += (each.sinr_db.size, each.lost)

    def timeline(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each span's end in seconds, outage, share served and capacity in bit/s."""
        rounds, _, vues, served, sent, lost, capacity = self._timeline[self._timeline[:, 0] > 0].T
        with np.errstate(invalid="ignore"):
            return np.cumsum(rounds) * self._round_s, lost / sent, served / vues, capacity / rounds

    def summary(self) -> dict[str, Any]:
        rounds, cues, vues, served, sent, lost, capacity = self._timeline.sum(axis=0).tolist()
        return {
            "measured_outage": lost / sent if sent else None,
            "served_share": served / vues if vues else 0.0,
            "mean_sum_capacity_bps": capacity / max(rounds, 1),
            "packets_sent": int(sent),
            "packets_lost": int(lost),
            "schedules": self.rounds,
            "mean_cues": cues / max(rounds, 1),
            "mean_vues": vues / max(rounds, 1),
            "unserved_share": {name: count / vues for name, count in sorted(self.reasons.items())},
        }
