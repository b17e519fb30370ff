"""A mistake gets a 4xx that names the field, the vehicle and the mend, and changes nothing."""

import json
import math

import msgpack
import numpy as np
import pytest

from tests.support.api import cue, refused, vue

LONG = [-80.0] * 2000


def car(**fields):
    return {"vue": "car", "gain_to_gnb_db": -100, **fields}


BAD_REPORTS = {
    "path loss": (cue("bus", 95.2), 422, "'bus'", "gain_to_gnb_db", "negate it: -95.2"),
    "linear": (cue("bus", 1e-9), 422, "'bus'", "linear", "-90.0"),
    "boolean": (cue("bus", True), 422, "'bus'", "true is not a number"),
    "text": (cue("bus", "-90"), 422, "'bus'", "not a number"),
    "NaN gain": (cue("bus", math.nan), 422, "'bus'", "gain_to_gnb_db", "nan"),
    "NaN": (car(link_gain_db=[*LONG, None, math.nan]), 422, "'car'", "sample 2001", "null"),
    "infinity": (car(link_gain_db=[-math.inf, *LONG]), 422, "link_gain_db", "-inf", "floor"),
    "overflow": (car(link_gain_db=[-1e300]), 422, "link_gain_db", "sample 0"),
    "too weak": (car(link_gain_db=[-251]), 422, "-251", "floor"),
    "boolean sample": (car(link_gain_db=[*LONG, False]), 422, "sample 2000", "false"),
    "nested": (car(link_gain_db=[LONG]), 422, "link_gain_db", "an array is not a number"),
    "bare sample": (car(link_gain_db=-80), 422, "not an array"),
    "interferer's loss": (
        car(link_gain_db=[-80], interference_gain_db={"a": [-99], "b": [99]}),
        *(422, "'car'", "interference_gain_db['b']", "path loss"),
    ),
    "unequal": (
        car(link_gain_db=LONG, interference_gain_db={"a": LONG[1:]}),
        *(422, "'car'", "interference_gain_db['a']", "1999", "2000"),
    ),
    "no link": (car(interference_gain_db={"a": LONG}), 422, "'car'", "link_gain_db"),
    "misspelt": (car(link_gains_db=LONG), 422, "'car'", "Did you mean link_gain_db?"),
    "no gain": ({"vue": "car", "link_gain_db": LONG}, 422, "'car'", "gain_to_gnb_db", "first"),
    "no role": ({"CUE": "bus", "gain_to_gnb_db": -90}, 422, "exactly one", "'CUE'"),
    "both roles": (car(cue="bus"), 422, "exactly one"),
    "CUE as VUE": (car(vue="c"), 409, "'c'", "already a CUE"),
    "VUE as CUE": (cue("v"), 409, "'v'", "already a VUE"),
    "two roles in a batch": (car(vue="fine"), 409, "'fine'", "one id for each role"),
    "own interferer": (vue("car", ["car"]), 409, "interference_gain_db", "already a VUE"),
    "long id": (cue("x" * 65), 422, "1 to 64"),
    "empty id": (cue(""), 422, "1 to 64"),
    "control character": (cue("a\nb"), 422, "control character"),
    "position": (cue("bus", position_m=[1, 2, 3]), 422, "'bus'", "position_m", "[x, y]"),
    "block": (car(block=1.5), 422, "'car'", "block", "integer"),
    "not an object": (LONG, 422, "item 2", "not an object"),
}


@pytest.fixture
def unchanged(api):
    api.report(cue("c"), vue("v", "c", 5))
    before = api.state()
    yield
    assert api.state() == before


@pytest.mark.usefixtures("unchanged")
class TestMistakes:
    @pytest.mark.parametrize("kind", ["json", "msgpack"])
    def test_one_bad_report_refuses_its_batch(self, api, kind):
        for bad, status, *words in BAD_REPORTS.values():
            batch = [cue("fine"), vue("v", "c", 5), bad]
            body = json.dumps(batch).encode() if kind == "json" else batch
            problem = refused(api.submit(body, kind=kind), status, *words)
            assert problem["errors"][0]["mend"]

    @pytest.mark.parametrize(
        ("body", "kind", "status", "words"),
        [
            (b'{"cue": "a",', "json", 400, "line 1 column 13"),
            (b"[" * 100_000, "json", 400, "nested too deeply"),
            (b'{"cue": "a", "gain_to_gnb_db": -' + b"9" * 5000 + b"}", "json", 422, "not a gain"),
            (b'{"cue": "\\ud800", "gain_to_gnb_db": -9, "\\ud800": 1}', "json", 422, ""),
            (b"", "json", 422, "empty"),
            (b"\x1f\x8b\x08", "json", 400, "gzip"),
            (msgpack.packb(cue("a")), "json", 400, "application/msgpack"),
            (b"\xdd\x7f\xff\xff\xff", "msgpack", 400, "length prefix"),
            (b"\x81\xa1a\xc6\x7f\xff\xff\xff", "msgpack", 400, "length prefix"),
            (b"\x91" * 5000 + b"\x01", "msgpack", 400, "nested too deeply"),
            (b"\x90\x90", "msgpack", 400, "more data"),
            (b"\x81\x90\x01", "msgpack", 400, "MessagePack"),
            (b"\xd4\x05\x00", "msgpack", 400, "extension"),
            (car(link_gain_db=b"12345"), "msgpack", 422, "5 bytes"),
            (car(link_gain_db=np.float32([-9, np.inf]).tobytes()), "msgpack", 422, "sample 1"),
        ],
        ids=lambda value: value if isinstance(value, str) else "",
    )
    def test_broken_bodies(self, api, body, kind, status, words):
        refused(api.submit(body, kind=kind), status, words)

    @pytest.mark.parametrize(
        ("settings", "words"),
        [
            ({"outage": 5}, ["outage", "0.05 means 5%"]),
            ({"vue_max_power_dbm": 200}, ["vue_max_power_dbm", "200 mW is 23 dBm"]),
            ({"bandwidth_hz": 10}, ["not MHz"]),
            ({"noise_dbm": 4e-14}, ["noise_dbm"]),
            ({"window": 58}, ["window", "at least 59"]),
            ({"outage": 0.0001}, ["window", "at least 29956"]),
            ({"window": True}, ["window", "true"]),
            ({"windwo": 100}, ["Did you mean window?"]),
            ({"method": "best"}, ["hpr, brra"]),
        ],
    )
    def test_bad_settings(self, api, settings, words):
        refused(api.put(f"/cells/{api.cell}", json=settings), 422, *words)

    def test_bad_addresses(self, api):
        refused(api.post(f"/csi?cel={api.cell}", json=cue("a")), 422, "'cel'")
        refused(api.post(f"/schedule?cel={api.cell}"), 422, "'cel'")
        refused(api.put("/cells/a b"), 422, "A-Z")
        refused(api.get("/nowhere"), 404, "/docs")
        refused(api.get("/csi"), 405, "/docs")
