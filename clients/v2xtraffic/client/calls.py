"""Each call's request, reply and retry rule, with no I/O: both clients are built on these."""

import os
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

from v2xsched.messages.responses import (
    Acknowledgement,
    CellList,
    CellState,
    MethodList,
    PairView,
    Schedule,
)

from .errors import ClientError, Unreachable, explain
from .reports import CueReport, Encoding, Feedback, VueReport, document, encode

Reply = TypeVar("Reply", bound=BaseModel)
_PASSING_FAILURES = (502, 503, 504)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0


class NoContent(BaseModel):
    pass


@dataclass
class Call(Generic[Reply]):
    """One request. Every attempt sends the same bytes, and so the same idempotency key."""

    request: dict[str, Any]
    reply_model: type[Reply]
    url: str
    retries: int
    failures: int = 0

    def settle(self, outcome: httpx.Response | httpx.TransportError) -> Reply | float:
        """Return the reply, or the seconds to wait before another attempt; or raise."""
        if isinstance(outcome, httpx.Response) and outcome.status_code not in _PASSING_FAILURES:
            return self._read(outcome)
        if self.failures >= self.retries:
            if isinstance(outcome, httpx.Response):
                raise explain(outcome)
            cause = str(outcome) or type(outcome).__name__
            raise Unreachable(
                f"no answer from {self.url} ({cause}); is `v2xsched serve` running there?"
            ) from outcome
        self.failures += 1
        return min(_FIRST_PAUSE_S * 2.0 ** min(self.failures - 1, 10), _LONGEST_PAUSE_S)

    def _read(self, response: httpx.Response) -> Reply:
        # An earlier attempt, whose answer was lost, may have done the deleting.
        gone = self.request["method"] == "DELETE" and self.failures and response.status_code == 404
        if not response.is_success and not gone:
            raise explain(response)
        try:
            return self.reply_model.model_validate_json(response.content or b"{}")
        except ValidationError:
            raise explain(response) from None


class Calls:
    def __init__(self, url: str, cell: str, encoding: Encoding, retries: int) -> None:
        if encoding not in ("msgpack", "json"):
            raise ValueError(f"encoding must be 'msgpack' or 'json', not {encoding!r}")
        try:
            self._url = httpx.URL(url)
        except httpx.InvalidURL:
            self._url = httpx.URL()
        if self._url.scheme not in ("http", "https") or not self._url.host:
            raise ClientError(f"{url!r} is not an address like http://127.0.0.1:8000")
        self._shown_url = str(self._url.copy_with(userinfo=b""))
        self._cell, self._encoding, self._retries = cell, encoding, retries
        self._cell_path = f"/cells/{_segment(cell)}"

    def http_options(self, token: str | None, timeout_s: float) -> dict[str, Any]:
        token = token or os.environ.get("V2XSCHED_TOKEN")
        return {
            "base_url": self._url,
            "headers": {"Authorization": f"Bearer {token}"} if token else {},
            "timeout": timeout_s,
            # A company proxy cannot reach this machine's loopback.
            "trust_env": self._url.host not in ("127.0.0.1", "localhost", "::1"),
        }

    def configure(self, settings: dict[str, Any]) -> Call[CellState]:
        return self._call(CellState, "PUT", self._cell_path, settings)

    def state(self) -> Call[CellState]:
        return self._call(CellState, "GET", self._cell_path)

    def cells(self) -> Call[CellList]:
        return self._call(CellList, "GET", "/cells")

    def methods(self) -> Call[MethodList]:
        return self._call(MethodList, "GET", "/methods")

    def pair(self, vue: str, cue: str | None, points: int) -> Call[PairView]:
        path = f"{self._cell_path}/pair"
        return self._call(PairView, "GET", path, cue=cue, vue=vue, points=points)

    def delete(self, ue: str | int | None = None) -> Call[NoContent]:
        vehicle = "" if ue is None else f"/ues/{_segment(str(ue))}"
        return self._call(NoContent, "DELETE", self._cell_path + vehicle)

    def schedule(self, method: str | None, trace: bool) -> Call[Schedule]:
        options = {"method": method, "trace": trace} if method is not None or trace else None
        return self._call(Schedule, "POST", "/schedule", options, cell=self._cell)

    def latest_schedule(self, ue: str | int | None) -> Call[Schedule]:
        return self._call(Schedule, "GET", "/schedule", cell=self._cell, ue=ue)

    def submit(
        self, path: str, items: Iterable[CueReport | VueReport | Feedback], key: str | None
    ) -> Call[Acknowledgement]:
        body = [document(item) for item in items]
        call = self._call(Acknowledgement, "POST", path, body, cell=self._cell)
        call.request["headers"]["Idempotency-Key"] = key or uuid.uuid4().hex
        return call

    def _call(
        self, reply_model: type[Reply], verb: str, path: str, body: object = None, **query: object
    ) -> Call[Reply]:
        parameters = {name: value for name, value in query.items() if value is not None}
        request: dict[str, Any] = {"method": verb, "url": path, "params": parameters}
        if body is not None:
            request["content"], content_type = encode(body, self._encoding)
            request["headers"] = {"Content-Type": content_type}
        return Call(request, reply_model, self._shown_url, self._retries)


def _segment(name: str) -> str:
    return quote(name, safe="").replace(".", "%2E")  # Or an id of ".." would climb the path.
