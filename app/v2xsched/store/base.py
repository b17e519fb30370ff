"""What every store does alike: one operation on a cell at a time, whole or not at all."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

import orjson

from ..cell.checks import Methods, check, named_method, spelt_as_listed
from ..cell.events import Configured, Event, FedBack, Left, Reported
from ..cell.footprint import held_bytes, schedule_bytes
from ..cell.scheduling import Plan
from ..cell.state import Cell
from ..cell.views import listed_state
from ..config import MIB, Config
from ..messages.requests import CellSettings, ScheduleRequest
from ..refusals import Conflict, NotFound, Unavailable
from .offload import cost_of_reading, offloaded

DEFAULT_CELL = "default"
_ATTEMPTS = 200
_COST_OF_A_VIEWED_SAMPLE = 30
_UNCOUNTED_SCHEDULE_BYTES = MIB
_RECLAIM_INTERVAL_S = 0.25

_Result = TypeVar("_Result")

# Says whether a proxy has given this request up. The proxy then sends it to another replica,
# so a replica that wakes from a freeze must not carry it out as well.
given_up: ContextVar[Callable[[], Awaitable[bool]] | None] = ContextVar("given_up", default=None)


class Stale(Exception):
    """Another replica changed the cell first. The operation starts again."""


class Store(ABC):
    def __init__(self, config: Config, methods: Methods) -> None:
        self.config, self.methods = config, methods
        self.cells: dict[str, Cell] = {}  # Those that this process holds.
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._scheduling_bytes = 0
        self._next_reclaim_s = 0.0

    async def read(self, name: str, view: Callable[[Cell], _Result]) -> _Result:
        return await self._transact(name, lambda cell: _viewed(cell, view))

    async def submit(self, name: str, event: Reported | FedBack | Left) -> bool:
        """Apply an event; return False if its idempotency key was applied before."""

        async def operation(cell: Cell) -> bool:
            if not isinstance(event, Left) and event.key in cell.applied_keys:
                return False
            await self._change(cell, event)
            return True

        return await self._transact(name, operation)

    async def configure(
        self,
        name: str,
        settings_after: Callable[[CellSettings], CellSettings],
        view: Callable[[Cell], _Result],
        create: bool,
    ) -> tuple[bool, _Result]:
        """Replace the cell's settings; return whether the cell is new, and its view."""

        async def operation(cell: Cell) -> tuple[bool, _Result]:
            created = name not in self.cells and name != DEFAULT_CELL
            settings = spelt_as_listed(settings_after(cell.settings), self.methods)
            await self._change(cell, Configured(settings))
            return created, await _viewed(cell, view)

        return await self._transact(name, operation, create)

    async def schedule(self, name: str, request: ScheduleRequest) -> bytes:
        async def operation(cell: Cell) -> bytes:
            wanted = cell.settings.method if request.method is None else request.method
            method = named_method(wanted, self.methods)
            plan = Plan(cell, method, request.trace)
            if (needed_bytes := schedule_bytes(cell, method)) <= _UNCOUNTED_SCHEDULE_BYTES:
                event = await offloaded(plan.cost, plan.run)
            else:
                async with self._room_to_schedule(needed_bytes):
                    event = await offloaded(plan.cost, plan.run)
            await self._commit(cell, event, 0)
            return event.document

        return await self._transact(name, operation)

    async def delete(self, name: str) -> None:
        async with self._lock(name):
            if not await self._erase(name) and name != DEFAULT_CELL:
                raise _unknown_cell(name)

    async def sweep(self) -> None:
        """Free the memory of silent vehicles in cells that nobody asks about."""
        for name, cell in list(self.cells.items()):
            if not self._lock(name).locked() and cell.silent_vehicles(time.time()):
                with suppress(NotFound, Conflict):
                    await self.read(name, lambda _cell: None)

    async def ping(self) -> None:  # noqa: B027
        """Raise `Unavailable` unless requests can be served."""

    async def close(self) -> None:  # noqa: B027
        """Release connections."""

    def _lock(self, name: str) -> asyncio.Lock:
        return self._locks.get(name) or self._locks.setdefault(name, asyncio.Lock())

    async def _transact(
        self, name: str, operation: Callable[[Cell], Awaitable[_Result]], create: bool = False
    ) -> _Result:
        async with self._lock(name):
            for _ in range(_ATTEMPTS):
                await self._refresh(name)
                if name not in self.cells and not create and name != DEFAULT_CELL:
                    raise _unknown_cell(name)
                cell = self.cells.get(name) or Cell(name)
                with suppress(Stale):
                    # Expiry is an event, so that replicas agree on it whatever their clocks say.
                    if silent := cell.silent_vehicles(time.time()):
                        await self._change(cell, Left(silent))
                    return await operation(cell)
        raise contended(name)

    async def _change(self, cell: Cell, event: Event) -> None:
        checking = partial(check, cell, event, self.config, self.methods)
        added_bytes = await offloaded(cost_of_reading(event), checking)
        if added_bytes > 0 or cell.name not in self.cells:
            wanted_bytes = held_bytes(cell) + added_bytes
            try:
                await self._reserve(cell.name, wanted_bytes)
            except Conflict:
                await self._reclaim()
                await self._reserve(cell.name, wanted_bytes)
        await self._commit(cell, event, added_bytes)

    async def _reclaim(self) -> None:
        """Before a refusal, take back the share of vehicles that have timed out."""
        if time.monotonic() >= self._next_reclaim_s:
            self._next_reclaim_s = time.monotonic() + _RECLAIM_INTERVAL_S
            await self._expire_everywhere()

    async def _expire_everywhere(self) -> None:
        await self.sweep()

    @asynccontextmanager
    async def _room_to_schedule(self, needed_bytes: int) -> AsyncIterator[None]:
        limit = self.config.max_sample_bytes
        if needed_bytes > (free_bytes := limit - await self._total_bytes()):
            await self._reclaim()
            free_bytes = limit - await self._total_bytes()
        if needed_bytes > free_bytes:
            raise Conflict(
                f"this schedule would take {needed_bytes} bytes while it runs, and the cells "
                f"leave {max(free_bytes, 0)} of the limit of {limit}",
                "Use a smaller window or fewer vehicles, or raise V2XSCHED_MAX_SAMPLE_BYTES "
                f"to {limit - free_bytes + needed_bytes} or more.",
            )
        if needed_bytes + self._scheduling_bytes > free_bytes:
            raise Unavailable(
                "other schedules are using the memory that this one needs",
                "Retry, or raise V2XSCHED_MAX_SAMPLE_BYTES.",
            )
        self._scheduling_bytes += needed_bytes
        try:
            yield
        finally:
            self._scheduling_bytes -= needed_bytes

    def _too_many_cells(self) -> Conflict:
        return Conflict(
            f"the server already holds its limit of {self.config.max_cells} cells",
            "Delete one, or raise V2XSCHED_MAX_CELLS.",
        )

    def _too_many_bytes(self, total_bytes: int) -> Conflict:
        return Conflict(
            f"all cells together would take {total_bytes} bytes, "
            f"over the limit of {self.config.max_sample_bytes}",
            "Use smaller windows, remove vehicles, or raise V2XSCHED_MAX_SAMPLE_BYTES.",
        )

    @abstractmethod
    async def listings(self) -> list[bytes]:
        """Return the `listing` of each cell that can be read, in order of name."""

    @abstractmethod
    async def _refresh(self, name: str) -> None:
        """Bring `cells[name]` up to date; drop it if the cell does not exist."""

    @abstractmethod
    async def _reserve(self, name: str, wanted_bytes: int) -> None:
        """Set aside room for the cell to exist at this size, or refuse."""

    @abstractmethod
    async def _total_bytes(self) -> int:
        """Return the room that is set aside for all cells."""

    @abstractmethod
    async def _commit(self, cell: Cell, event: Event, added_bytes: int) -> None:
        """Record and apply the event, or raise `Stale`. Give back the room that it left unused."""

    @abstractmethod
    async def _erase(self, name: str) -> bool:
        """Remove a cell; return whether it existed."""


def listing(cell: Cell) -> bytes:
    """Return the cell's entry in `GET /cells`, as JSON."""
    return orjson.dumps(listed_state(cell))


async def check_still_wanted() -> None:
    if (is_given_up := given_up.get()) and await is_given_up():
        raise Unavailable("the proxy gave this request up", "Nothing was applied.")


def contended(name: str) -> Unavailable:
    return Unavailable(
        f"other replicas keep changing cell {name!r}", "Retry, and route each cell to one."
    )


async def _viewed(cell: Cell, view: Callable[[Cell], _Result]) -> _Result:
    samples = len(cell.vues) * (cell.settings.window + len(cell.cues) + len(cell.vues))
    return await offloaded(_COST_OF_A_VIEWED_SAMPLE * samples, lambda: view(cell))


def _unknown_cell(name: str) -> NotFound:
    return NotFound(
        f"there is no cell {name!r}", f"Create it with PUT /cells/{name}.", field="cell"
    )
