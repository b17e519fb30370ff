"""The reference cell, a lean HTTP connection, and side-by-side timing."""

import http.client
import time
from collections.abc import Callable
from itertools import cycle
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from v2xsched.units import to_db_array
from v2xtraffic.radio.paper import draw_drop

_BURST = 10
Step = Callable[[], object]


class Row(NamedTuple):
    what: str
    measured: str
    against: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


class Times(NamedTuple):
    median_s: float
    p99_s: float

    def __str__(self) -> str:
        return f"{1e3 * self.median_s:.2f} / {1e3 * self.p99_s:.2f} ms"


def side_by_side(repeats: int, *sides: Step | tuple[Step, Step]) -> list[Times]:
    """Time the sides in alternating bursts, so that the machine's noise hits all alike.

    A pair is an untimed set-up and a step. Each burst opens with one untimed step, so that no
    side pays for the caches that another has emptied.
    """
    seconds: list[list[float]] = [[] for _ in sides]
    for _ in range(repeats // _BURST):
        for side, own in zip(sides, seconds, strict=True):
            prepare, step = side if isinstance(side, tuple) else (lambda: None, side)
            for number in range(1 + _BURST):
                prepare()
                started_s = time.perf_counter()
                step()
                if number:
                    own.append(time.perf_counter() - started_s)
    return [Times(*np.percentile(each, [50, 99])) for each in seconds]


def faster(what: str, ours: Times, theirs: Times, target: float | None = None) -> Row:
    ratio = theirs.median_s / ours.median_s
    goal = (f"at least {target:g}", ratio >= target) if target else ()
    return Row(what, str(ours), str(theirs), f"{ratio:.1f} times faster", *goal)


def slower(what: str, ours: Times, theirs: Times, target: float | None = None) -> Row:
    ratio = ours.median_s / theirs.median_s
    goal = (f"at most {target:g}", ratio <= target) if target else ()
    return Row(what, str(ours), str(theirs), f"{ratio:.2f} times as long", *goal)


class Connection:
    """Bodies are encoded beforehand, so that a round trip holds little of the client's time."""

    def __init__(self, url: str) -> None:
        self._http = http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)

    def send(self, verb: str, path: str, body: bytes | None = None, kind: str = "msgpack") -> bytes:
        self._http.request(
            verb, path, body, {"Content-Type": f"application/{kind}"} if body else {}
        )
        response = self._http.getresponse()
        content = response.read()
        if response.status >= 300:
            raise RuntimeError(content.decode())
        return content


def pack(document: object) -> bytes:
    return msgpack.packb(document, default=lambda samples: samples.astype("<f4").tobytes())


class Workload:
    """A drop of the `paper` scenario with exact Rician fading, as reports."""

    def __init__(self, size: int = 20, window: int = 3000) -> None:
        self.drop, self.size, self.window = draw_drop(0, 0, size, size, law="eq2"), size, window
        self.values = size * size * window
        self._rng = np.random.default_rng(1)

    def samples(self, vue: int, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        link, interference = self.drop.link[vue : vue + 1], self.drop.interference[vue]
        return link.draw(self._rng, count)[0], interference.draw(self._rng, count)

    def gain_reports(self) -> list[dict[str, Any]]:
        """Return a new gain to the gNB for every vehicle, and no samples."""
        return [
            {role: f"{role}-{number}", "gain_to_gnb_db": float(gain_db + self._rng.normal())}
            for role, gains in (("cue", self.drop.cue_gain), ("vue", self.drop.vue_gain))
            for number, gain_db in enumerate(to_db_array(gains))
        ]

    def vue_report(self, vue: int, count: int) -> dict[str, Any]:
        link_db, interference_db = map(to_db_array, self.samples(vue, count))
        return {
            "vue": f"vue-{vue}",
            "link_gain_db": link_db,
            "interference_gain_db": {f"cue-{j}": row for j, row in enumerate(interference_db)},
        }

    def update(self, count: int = 100) -> bytes:
        """Return a body that changes every vehicle."""
        return pack(self.gain_reports() + [self.vue_report(s, count) for s in range(self.size)])

    def load(self, connection: Connection, cell: str) -> None:
        connection.send("PUT", f"/cells/{cell}", pack({"window": self.window}))
        connection.send("POST", f"/csi?cell={cell}", pack(self.gain_reports()))
        for vue in range(self.size):
            connection.send("POST", f"/csi?cell={cell}", pack(self.vue_report(vue, self.window)))
        connection.send("POST", f"/schedule?cell={cell}")

    def recalibrating(
        self, connection: Connection, cell: str, reports_to: Connection | None = None
    ) -> tuple[Step, Step]:
        """Return a side that schedules after every VUE has reported new samples."""
        updates = cycle([self.update() for _ in range(31)])
        return (
            lambda: (reports_to or connection).send("POST", f"/csi?cell={cell}", next(updates)),
            lambda: connection.send("POST", f"/schedule?cell={cell}"),
        )
