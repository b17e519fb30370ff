"""A run's results by step and by link, written as they happen."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..output.tables import WriteRow, open_csv
from .air import NOT_YET_KNOWN, Outcome
from .scenario import Round

REASONS = ("infeasible", "no_free_block", "too_few_samples", NOT_YET_KNOWN)
_PACKETS = ("packets_sent", "packets_lost", "outage")
_STEP_HEADER = (
    *("method", "time_s", "cues", "vues", "vues_served", *_PACKETS, "sum_capacity_bps"),
    *(f"vues_{reason}" for reason in REASONS),
)
_LINK_HEADER = (
    *("method", "vue", "start_s", "steps", "steps_served", *_PACKETS),
    *("mean_distance_m", "mean_power_dbm", "mean_margin_db", "mean_sinr_db"),
)


@dataclass
class _Link:
    start_s: float
    steps: int = 0
    served: int = 0
    sent: int = 0
    lost: int = 0
    distance_m: float = 0.0
    power_dbm: float = 0.0
    margin_db: float = 0.0
    sinr_db: float = 0.0


def _ratio(total: float, count: int) -> float | None:
    return total / count if count else None


class Records:
    def __init__(self, write_step: WriteRow, write_link: WriteRow) -> None:
        self._write_step, self._write_link = write_step, write_link
        self._links: dict[tuple[str, str, int | None], _Link] = {}

    def add(self, method: str, current: Round, outcome: Outcome) -> None:
        reasons, vues, sent = outcome.reasons, len(outcome.transmissions), outcome.sent
        self._write_step(
            [
                *(method, current.time_s, outcome.cues, vues, len(outcome.served)),
                *(sent, outcome.lost, _ratio(outcome.lost, sent), outcome.capacity_bps),
                *(reasons[reason] for reason in REASONS),
            ]
        )
        going_on = {}
        for each in outcome.transmissions:
            key = (method, each.vue, current.ahead.block)  # Each drop has links of its own.
            link = going_on[key] = self._links.pop(key, _Link(current.time_s))
            link.steps += 1
            link.served += each.reason is None
            link.sent += each.sinr_db.size
            link.lost += each.lost
            link.distance_m += float(each.distance_m)
            link.power_dbm += each.power_dbm
            link.margin_db += each.margin_db
            link.sinr_db += float(each.sinr_db.sum())
        self.end_links()
        self._links = going_on

    def end_links(self) -> None:
        for (method, vue, _), link in self._links.items():
            self._write_link(
                [
                    *(method, vue, link.start_s, link.steps, link.served, link.sent, link.lost),
                    _ratio(link.lost, link.sent),
                    link.distance_m / link.steps,
                    _ratio(link.power_dbm, link.served),
                    _ratio(link.margin_db, link.served),
                    _ratio(link.sinr_db, link.sent),
                ]
            )
        self._links = {}


@contextmanager
def open_records(folder: Path) -> Iterator[Records]:
    folder.mkdir(parents=True, exist_ok=True)
    with (
        open_csv(folder / "steps.csv", _STEP_HEADER) as write_step,
        open_csv(folder / "links.csv", _LINK_HEADER) as write_link,
    ):
        records = Records(write_step, write_link)
        try:
            yield records
        finally:
            records.end_links()
