"""The changes that a cell can undergo. Replaying the same events gives the same cell."""

from typing import NamedTuple

from ..messages.requests import CellSettings, Feedback, Report


class Configured(NamedTuple):
    settings: CellSettings


class Reported(NamedTuple):
    reports: list[Report]
    time_s: float
    key: bytes | None  # A digest of the idempotency key.


class FedBack(NamedTuple):
    feedback: list[Feedback]
    time_s: float
    key: bytes | None


class Left(NamedTuple):
    vehicles: list[str]


class Scheduled(NamedTuple):
    document: bytes  # The schedule, as JSON.
    unserved_vues: list[str]


Event = Configured | Reported | FedBack | Left | Scheduled
