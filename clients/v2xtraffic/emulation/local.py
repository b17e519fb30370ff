"""A gNB in this process: the service's own cell code, with no HTTP before it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from v2xsched.allocation import METHODS
from v2xsched.allocation.view import ProblemView
from v2xsched.api.validation import read_options
from v2xsched.cell.checks import Methods, check, named_method, spelt_as_listed
from v2xsched.cell.events import Configured, Event, FedBack, Left, Reported
from v2xsched.cell.scheduling import Plan, problem_of
from v2xsched.cell.state import Cell
from v2xsched.cell.views import listed_state, method_list
from v2xsched.config import Config
from v2xsched.messages import requests
from v2xsched.messages.responses import CellState, MethodInfo
from v2xsched.refusals import Refusal

from ..client import CueReport, Feedback, Schedule, ServiceError, VueReport
from ..client.reports import document

_NAME = "local"
_NO_CLOCK_S = 0.0  # No vehicle times out: the loop removes those that leave.


class LocalGnb:
    """It has the calls of `Client` that the loop makes, and fails as that does."""

    def __init__(self, methods: Methods = METHODS, any_window: bool = False) -> None:
        """With `any_window`, a window too small for the method is taken, and nobody is served."""
        self._cell, self._methods = Cell(_NAME), methods
        self._checked_as = dict.fromkeys(methods, METHODS["nrra"]) if any_window else methods
        self._config = Config.model_construct(max_vehicles=10**6)

    def configure(self, **settings: Any) -> CellState:
        with _as_over_http():
            read = spelt_as_listed(read_options(requests.CellSettings, settings), self._methods)
        self._apply(Configured(read))
        return self.state()

    def state(self) -> CellState:
        return CellState.model_validate(listed_state(self._cell))

    def methods(self) -> list[MethodInfo]:
        return method_list(self._methods).methods

    def report(self, *reports: CueReport | VueReport) -> None:
        self._apply(Reported([_as_received(each) for each in reports], _NO_CLOCK_S, None))

    def feedback(self, *feedback: Feedback) -> None:
        items = [requests.Feedback(**vars(each)) for each in feedback]
        self._apply(FedBack(items, _NO_CLOCK_S, None))

    def schedule(self, method: str | None = None) -> Schedule:
        with _as_over_http():
            chosen = named_method(method or self._cell.settings.method, self._methods)
            event = Plan(self._cell, chosen).run()
        self._cell.apply(event)
        return Schedule.model_validate_json(event.document)

    def problem(self) -> ProblemView:
        """Return what the next schedule's allocator would see."""
        return problem_of(self._cell)

    def remove(self, ue: str) -> None:
        self._apply(Left([ue]))

    def delete_cell(self) -> None:
        self._cell = Cell(_NAME)

    def _apply(self, event: Event) -> None:
        with _as_over_http():
            check(self._cell, event, self._config, self._checked_as)
        self._cell.apply(event)


def _as_received(report: CueReport | VueReport) -> requests.Report:
    """The uplink's reports are valid, so they need no check."""
    model = requests.CueReport if isinstance(report, CueReport) else requests.VueReport
    return model.model_construct(**document(report, "msgpack"))


@contextmanager
def _as_over_http() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise ServiceError(refusal.status, str(refusal)) from refusal
