"""From a request's bytes to a document, within the limits."""

import json
import math
from typing import Any

import msgpack
import orjson
from starlette.requests import ClientDisconnect, Request

from ..messages.fields import MSGPACK
from ..refusals import Malformed, TooLarge

# An empty array is one byte on the wire and sixty in memory, so bytes alone bound too little.
_MAX_CONTAINERS = 1_000_000
_MAX_ITEMS = 1_000_000
_MSGPACK_TYPES = (MSGPACK, "application/x-msgpack", "application/vnd.msgpack")
NO_BODY: Any = object()


async def read_body(request: Request, max_bytes: int) -> bytes:
    def too_large() -> TooLarge:
        return TooLarge(
            f"the body exceeds this server's limit of {max_bytes} bytes",
            "Split it, send MessagePack, or raise V2XSCHED_MAX_BODY_BYTES.",
        )

    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise too_large()
    chunks, size = [], 0
    try:
        async for chunk in request.stream():
            size += len(chunk)
            if size > max_bytes:
                raise too_large()
            chunks.append(chunk)
    except ClientDisconnect:
        raise Malformed("the body was cut off", "Send it again.") from None
    return b"".join(chunks)


def decode(body: bytes, content_type: str) -> Any:
    """Read MessagePack where it is declared, and anything else as JSON, as `curl -d` needs."""
    if not body:
        return NO_BODY
    if body.startswith(b"\x1f\x8b"):
        raise Malformed("the body is compressed", "Send it without gzip.")
    if content_type.lower().startswith(_MSGPACK_TYPES):
        return _decode_msgpack(body)
    return _decode_json(body)


def _too_many_parts() -> TooLarge:
    return TooLarge("the body holds over a million arrays, objects or items", "Split it.")


def _decode_json(body: bytes) -> Any:
    if len(body) > _MAX_CONTAINERS and body.count(b"[") + body.count(b"{") > _MAX_CONTAINERS:
        raise _too_many_parts()
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        pass
    # The slower reader knows byte-order marks and UTF-16, and lets NaN through to validation,
    # which can name its field and vehicle.
    try:
        return json.loads(body, parse_int=lambda text: int(text) if len(text) < 30 else math.inf)
    except RecursionError:
        raise Malformed("the JSON is nested too deeply", "Send flat reports.") from None
    except json.JSONDecodeError as error:
        raise Malformed(
            f"the body is not valid JSON: {error.msg} at line {error.lineno} column {error.colno}",
            "Check the quotes and commas; shells often strip double quotes.",
        ) from None
    except UnicodeDecodeError:
        raise Malformed(
            "the body is not text in UTF-8 or UTF-16",
            f"Encode JSON as UTF-8, or declare MessagePack with Content-Type: {MSGPACK}.",
        ) from None


def _check_length_prefixes(body: bytes) -> None:
    """Walk a copy of the body without building a value, so that no false prefix is allocated."""
    walker = msgpack.Unpacker(max_buffer_size=len(body), read_size=len(body))
    walker.feed(body)
    walker.skip()


def _decode_msgpack(body: bytes) -> Any:
    containers = 0

    def counted(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > _MAX_CONTAINERS:
            raise _too_many_parts()
        return container

    def refuse_extension(code: int, _data: bytes) -> None:
        raise ValueError(f"extension type {code}")

    try:
        _check_length_prefixes(body)
        return msgpack.unpackb(
            body,
            strict_map_key=False,
            max_array_len=_MAX_ITEMS,
            max_map_len=_MAX_ITEMS,
            list_hook=counted,
            object_hook=counted,
            ext_hook=refuse_extension,
        )
    except msgpack.OutOfData:
        problem = "it ends before a length prefix says it should"
    except msgpack.StackError:
        problem = "it is nested too deeply"
    except msgpack.ExtraData:
        problem = "more data follows the first value"
    except (ValueError, TypeError, OverflowError) as error:
        problem = str(error)[:80] or "it holds a byte that starts no value"
    raise Malformed(
        f"the body is not valid MessagePack: {problem}",
        "Send one map or array of maps, with samples as arrays or as bin of float32.",
    )
