"""Redis against memory, and how many cells a process sustains on each."""

import shutil
import time
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import psutil

from tests.support.processes import Redis, Server

from .harness import Connection, Row, Workload, pack, side_by_side, slower

_CELLS, _ROUNDS, _PERIOD_S = 20, 45, 0.1


def _sustained(name: str, server: Server, redis: Redis | None = None) -> Iterator[Row]:
    """Each cell in turn reports 100 samples for every pair, is scheduled, and gives feedback."""
    http, load = Connection(server.url), Workload()
    cells = [f"cell-{number}" for number in range(_CELLS)]
    stored_before = redis.ask("INFO")["used_memory"] if redis else 0
    for cell in cells:
        load.load(http, cell)
    updates = cycle([load.update() for _ in range(31)])
    feedback = pack([{"vue": f"vue-{s}", "sent": 100, "lost": 3} for s in range(load.size)])
    redis_process = psutil.Process(redis.process.pid) if redis else None
    redis_cpu_s = sum(redis_process.cpu_times()[:4]) if redis_process else 0
    stored, started_s = 0, time.perf_counter()
    for _ in range(_ROUNDS):
        for cell in cells:
            http.send("POST", f"/csi?cell={cell}", next(updates))
            http.send("POST", f"/schedule?cell={cell}")
            http.send("POST", f"/feedback?cell={cell}", feedback)
        stored = max(stored, redis.ask("INFO")["used_memory"] - stored_before) if redis else 0
    each_s = (time.perf_counter() - started_s) / (_CELLS * _ROUNDS)
    what = f"Reference cells that one process sustains at 10 Hz, {name}"
    yield Row(what, f"{1e3 * each_s:.1f} ms a round", ratio=f"{int(_PERIOD_S / each_s)} cells")
    if redis_process:
        cpu_s = (sum(redis_process.cpu_times()[:4]) - redis_cpu_s) / (_CELLS * _ROUNDS)
        yield Row(
            "Redis for each such cell",
            f"{1e3 * cpu_s:.1f} ms of CPU a round",
            ratio=f"{stored / _CELLS / 1e6:.1f} MB at most",
        )


def stores(folder: Path) -> Iterator[Row]:
    load = Workload()
    with Server(folder) as in_memory:
        yield from _sustained("in memory", in_memory)
        if not shutil.which("redis-server"):
            yield Row("Redis", "not measured: redis-server is not installed")
            return
        local = Connection(in_memory.url)
        load.load(local, "a")
        with (
            Redis(folder) as redis,
            Server(folder, store=redis.url) as first,
            Server(folder, store=redis.url) as second,
        ):
            replica, other = Connection(first.url), Connection(second.url)
            load.load(replica, "a")
            for policy in ("always", "everysec"):
                redis.ask("CONFIG", "SET", "appendfsync", policy)
                sides = (load.recalibrating(replica, "a"), load.recalibrating(local, "a"))
                what = f"/schedule on Redis (appendfsync {policy}), against memory"
                yield slower(what, *side_by_side(300, *sides), 2)
            redis.ask("CONFIG", "SET", "appendfsync", "always")
            sides = (load.recalibrating(replica, "a", other), load.recalibrating(local, "a"))
            what = "/schedule on Redis after reports to another replica, against memory"
            yield slower(what, *side_by_side(100, *sides))
            yield from _sustained("on Redis", first, redis)
