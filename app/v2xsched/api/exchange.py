"""What the routes share: their parameters, the store, and reading and writing bodies."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import orjson
from fastapi import Path, Query, Request, Response

from ..messages.fields import CELL_ID_PATTERN, brief
from ..refusals import Refusal
from ..store.base import Store, offloaded
from .codecs import decode, read_body

_Result = TypeVar("_Result")
_CELL = "The cell's id. The cell `default` always exists."
_COST_OF_A_BODY_BYTE = 8

CellQuery = Annotated[str, Query(pattern=CELL_ID_PATTERN, description=_CELL)]
CellPath = Annotated[str, Path(pattern=CELL_ID_PATTERN, description=_CELL, examples=["north"])]


def check_query(request: Request, *parameters: str) -> None:
    """Refuse a query that holds other parameters than those named.

    A misspelt `cell` would otherwise send reports to the default cell without a word.
    """
    for name in request.query_params:
        if name not in parameters:
            mend = f"This route takes {', '.join(parameters) or 'none'}."
            raise Refusal(f"there is no query parameter {brief(name)}", mend)


def store_of(request: Request, *parameters: str) -> Store:
    """Return the store, once the query has passed `check_query`."""
    check_query(request, *parameters)
    store: Store = request.app.state.store
    return store


async def parse_body(request: Request, read: Callable[[Any], _Result]) -> _Result:
    body = await read_body(request, request.app.state.store.config.max_body_bytes)
    content_type = request.headers.get("content-type", "")
    cost = _COST_OF_A_BODY_BYTE * len(body)
    return await offloaded(cost, lambda: read(decode(body, content_type)))


def json_response(document: Any, status: int = 200) -> Response:
    body = document if isinstance(document, bytes) else orjson.dumps(document)
    return Response(body, status, media_type="application/json")
