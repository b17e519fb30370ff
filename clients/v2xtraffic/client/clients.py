"""The client, blocking and asynchronous."""

import asyncio
import time
from typing import Any, Self

import httpx

from v2xsched.messages.responses import (
    Acknowledgement,
    CellState,
    MethodInfo,
    PairView,
    Schedule,
)

from .calls import Call, Calls, Reply
from .reports import CueReport, Encoding, Feedback, VueReport


class _Connection:
    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        cell: str = "default",
        *,
        token: str | None = None,
        encoding: Encoding = "msgpack",
        timeout_s: float = 30,
        retries: int = 5,
        transport: httpx.BaseTransport | httpx.AsyncBaseTransport | None = None,
    ) -> None:
        """Connect to one cell.

        Args:
            token: The server's bearer token. By default, V2XSCHED_TOKEN.
            retries: How often to repeat a request that got no answer, or a 502, 503 or 504.
                Reports and feedback carry an idempotency key, so they are applied once.
            transport: An httpx transport to use in place of the network.
        """
        self._calls = Calls(url, cell, encoding, retries)
        self._open(self._calls.http_options(token, timeout_s) | {"transport": transport})

    def _open(self, http_options: dict[str, Any]) -> None:
        raise NotImplementedError


class Client(_Connection):
    """A connection to one cell of a gNB. Failures raise `ServiceError` or `Unreachable`."""

    def configure(self, **settings: Any) -> CellState:
        """Create the cell, or replace its settings. Absent ones take their defaults."""
        return self._send(self._calls.configure(settings))

    def report(self, *reports: CueReport | VueReport, key: str | None = None) -> Acknowledgement:
        """Send reports in one request, which is applied whole or not at all."""
        return self._send(self._calls.submit("/csi", reports, key))

    def feedback(self, *feedback: Feedback, key: str | None = None) -> Acknowledgement:
        """Say how many packets were lost, so that the gNB can adjust its margins."""
        return self._send(self._calls.submit("/feedback", feedback, key))

    def schedule(self, method: str | None = None, *, trace: bool = False) -> Schedule:
        """Make a new schedule, by the cell's method unless another is named."""
        return self._send(self._calls.schedule(method, trace))

    def latest_schedule(self, ue: str | int | None = None) -> Schedule:
        """Read the latest schedule, or one vehicle's part of it."""
        return self._send(self._calls.latest_schedule(ue))

    def state(self) -> CellState:
        """Read the cell's settings, vehicles and loss rates."""
        return self._send(self._calls.state())

    def pair(self, vue: str, cue: str | None = None, *, points: int = 1000) -> PairView:
        """Read a VUE's samples with its partner, or another CUE, and its grant's boundary."""
        return self._send(self._calls.pair(vue, cue, points))

    def cells(self) -> list[CellState]:
        """Read every cell of the gNB."""
        return self._send(self._calls.cells()).cells

    def methods(self) -> list[MethodInfo]:
        """List the gNB's allocators."""
        return self._send(self._calls.methods()).methods

    def remove(self, ue: str | int) -> None:
        """Remove one vehicle."""
        self._send(self._calls.delete(str(ue)))

    def delete_cell(self) -> None:
        """Remove the cell, or reset it if it is `default`."""
        self._send(self._calls.delete())

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, http_options: dict[str, Any]) -> None:
        self._http = httpx.Client(**http_options)

    def _send(self, call: Call[Reply]) -> Reply:
        while True:
            try:
                result = call.settle(self._http.request(**call.request))
            except httpx.TransportError as error:
                result = call.settle(error)
            if not isinstance(result, float):
                return result
            time.sleep(result)


class AsyncClient(_Connection):
    """`Client`, for asyncio."""

    async def configure(self, **settings: Any) -> CellState:
        return await self._send(self._calls.configure(settings))

    async def report(
        self, *reports: CueReport | VueReport, key: str | None = None
    ) -> Acknowledgement:
        return await self._send(self._calls.submit("/csi", reports, key))

    async def feedback(self, *feedback: Feedback, key: str | None = None) -> Acknowledgement:
        return await self._send(self._calls.submit("/feedback", feedback, key))

    async def schedule(self, method: str | None = None, *, trace: bool = False) -> Schedule:
        return await self._send(self._calls.schedule(method, trace))

    async def latest_schedule(self, ue: str | int | None = None) -> Schedule:
        return await self._send(self._calls.latest_schedule(ue))

    async def state(self) -> CellState:
        return await self._send(self._calls.state())

    async def pair(self, vue: str, cue: str | None = None, *, points: int = 1000) -> PairView:
        return await self._send(self._calls.pair(vue, cue, points))

    async def cells(self) -> list[CellState]:
        return (await self._send(self._calls.cells())).cells

    async def methods(self) -> list[MethodInfo]:
        return (await self._send(self._calls.methods())).methods

    async def remove(self, ue: str | int) -> None:
        await self._send(self._calls.delete(str(ue)))

    async def delete_cell(self) -> None:
        await self._send(self._calls.delete())

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _open(self, http_options: dict[str, Any]) -> None:
        self._http = httpx.AsyncClient(**http_options)

    async def _send(self, call: Call[Reply]) -> Reply:
        while True:
            try:
                result = call.settle(await self._http.request(**call.request))
            except httpx.TransportError as error:
                result = call.settle(error)
            if not isinstance(result, float):
                return result
            await asyncio.sleep(result)
