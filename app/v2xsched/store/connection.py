"""A connection to Redis or Redis Cluster that fails promptly and recovers by itself."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import cache
from typing import Any

from redis import exceptions
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from ..refusals import Unavailable

log = logging.getLogger(__name__)
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
_PAUSE_AFTER_TIMEOUT_S = 0.5


@cache
def _digest(script: str) -> str:
    return hashlib.sha1(script.encode(), usedforsecurity=False).hexdigest()


class Connection:
    def __init__(self, url: str, timeout_s: float) -> None:
        self._url = url
        self._options: dict[str, Any] = {
            "socket_timeout": timeout_s,
            "socket_connect_timeout": timeout_s,
            "protocol": 2,
            "max_connections": 4096,
            # A write whose reply was lost may have been applied: only the caller can repeat it.
            "retry": Retry(NoBackoff(), 0),
        }
        self._client: Any = None
        self._connecting = asyncio.Lock()
        self._paused_until_s = 0.0
        self._failure: str | None = None

    async def call(self, request: Callable[[Any], Awaitable[Any]]) -> Any:
        """Run `request` on the redis-py client; raise `Unavailable` if Redis fails it."""
        try:
            self._check_pause()
            reply = await request(self._client or await self._connect())
        except _FAILURES as error:
            if isinstance(error, exceptions.TimeoutError | exceptions.RedisClusterException):
                self._paused_until_s = time.monotonic() + _PAUSE_AFTER_TIMEOUT_S
            if self._failure is None:
                log.error("Redis failed: %s", error)
            self._failure = type(error).__name__
            raise self._unavailable() from None
        if self._failure is not None:
            log.info("Redis answers again")
            self._failure = None
        return reply

    async def run(self, script: str, keys: Sequence[str], *arguments: object) -> Any:
        async def request(client: Any) -> Any:
            try:
                return await client.evalsha(_digest(script), len(keys), *keys, *arguments)
            except exceptions.NoScriptError:
                return await client.eval(script, len(keys), *keys, *arguments)

        return await self.call(request)

    async def close(self) -> None:
        if self._client is not None:
            await self._client.aclose()

    def _check_pause(self) -> None:
        """Keep queued requests from each waiting out a timeout of their own."""
        if time.monotonic() < self._paused_until_s:
            raise self._unavailable()

    def _unavailable(self) -> Unavailable:
        return Unavailable(
            f"Redis is unavailable ({self._failure})", "Retry, with the same Idempotency-Key."
        )

    async def _connect(self) -> Any:
        async with self._connecting:
            self._check_pause()
            if self._client is None:
                async with Redis.from_url(self._url, **self._options) as node:
                    clustered = (await node.info("cluster")).get("cluster_enabled")
                kind = RedisCluster if clustered else Redis
                self._client = kind.from_url(self._url, **self._options)
            return self._client
