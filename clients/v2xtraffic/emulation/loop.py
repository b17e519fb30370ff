"""One method's run against a gNB, over HTTP alone."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from v2xsched.commands import CommandError
from v2xsched.messages.requests import CellSettings
from v2xsched.units import thermal_noise_dbm

from ..client import Client, ClientError, Feedback, ServiceError
from .air import Outcome, transmit
from .options import RunOptions
from .scenario import ID_PREFIX, Round, Scenario
from .uplink import Uplink

_TIMED_REQUESTS = 50_000


class Loop:
    def __init__(self, client: Client, scenario: Scenario, options: RunOptions) -> None:
        self._client, self._scenario, self._options = client, scenario, options
        # Moving vehicles make 600 reports a second, too many for one client to send singly.
        self._batch = scenario.moving if options.batch is None else options.batch
        self.settings = CellSettings()
        self.report_seconds: deque[float] = deque(maxlen=_TIMED_REQUESTS)
        self.schedule_seconds: deque[float] = deque(maxlen=_TIMED_REQUESTS)

    @contextmanager
    def borrowed_cell(self, method: str | None) -> Iterator[None]:
        """Set the cell up for this run, and put its settings back afterwards.

        The run's options come first, then what the user set on the cell, then the scenario.
        """
        client = self._client
        try:
            state = client.state()
        except ServiceError as error:
            if error.status != 404:
                raise
            state = client.configure()
        vehicles = [*(cue.cue for cue in state.cues), *(vue.vue for vue in state.vues)]
        if strangers := [name for name in vehicles if not name.startswith(ID_PREFIX)]:
            raise CommandError(
                f"cell {state.cell!r} holds other vehicles, such as {strangers[0]!r}; "
                f"choose another with --cell, or empty it with DELETE /cells/{state.cell}"
            )
        own = state.settings.model_dump(exclude_defaults=True)
        if own["noise_dbm"] == thermal_noise_dbm(state.settings.bandwidth_hz):
            del own["noise_dbm"]
        chosen = self._options.settings | ({"method": method} if method else {})
        self.settings = client.configure(**self._scenario.settings | own | chosen).settings
        try:
            for name in (*vehicles, *state.awaited_cues):
                client.remove(name)
            yield
        finally:
            with suppress(ClientError):
                client.configure(**own)

    def play(self) -> Iterator[tuple[Round, Outcome]]:
        client, options = self._client, self._options
        uplink, known = Uplink(options), set[str]()
        started_s = time.monotonic()
        for number, current in enumerate(self._scenario.play(self.settings.window)):
            if options.realtime:
                time.sleep(max(started_s + number * self._scenario.round_s - time.monotonic(), 0))
                self.settings = client.state().settings  # Someone may be watching and tuning.
            present = {*current.ahead.cue_ids, *current.ahead.vue_ids}
            for name in sorted(known - present):
                self._remove(name)
            known = present
            self._send(
                client.report, uplink.deliver(current.measured, present), self.report_seconds
            )

            with _timed(self.schedule_seconds):
                schedule = client.schedule()
            outcome = transmit(schedule, current.ahead, self.settings)
            if options.feedback and self._scenario.moving:
                feedback = [
                    Feedback(each.vue, each.sinr_db.size, each.lost) for each in outcome.served
                ]
                self._send(client.feedback, feedback, deque())
            yield current, outcome

    def _send(self, post: Callable[..., Any], items: Sequence[Any], times: deque[float]) -> None:
        for batch in [items] if self._batch and items else ([item] for item in items):
            with _timed(times):
                post(*batch)

    def _remove(self, name: str) -> None:
        try:
            self._client.remove(name)
        except ServiceError as error:
            if error.status != 404:  # It may have left before any of its reports arrived.
                raise


@contextmanager
def _timed(seconds: deque[float]) -> Iterator[None]:
    started_s = time.perf_counter()
    yield
    seconds.append(time.perf_counter() - started_s)
