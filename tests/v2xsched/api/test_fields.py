"""The quick ways to read a field find what the slow ones would."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from v2xsched.messages.fields import GainDb, GainsById, SamplesById, SamplesDb, VehicleId
from v2xsched.messages.requests import VueReport

GOOD_IDS = ["a", "b", "车", "x" * 64]
ODD_IDS = ["", "x" * 65, "a\n", "\ud800", "a\u00a0b", 7, True, b"a", None]
ODD_GAINS = [math.nan, math.inf, -math.inf, 0.0, -0.0, -250.1, 3.0, -80, True, None, "-80"]
ODD_SAMPLES = [b"12", b"123456", [-80.0], [math.nan], "1234", bytearray(4), None]


def outcome(adapter, by_id):
    try:
        return repr(adapter.validate_python(by_id, strict=True))
    except ValidationError as error:
        return [(each["loc"], each["msg"]) for each in error.errors()]


@pytest.mark.parametrize(
    ("whole", "entry", "good", "odd"),
    [
        (GainsById, GainDb, [-250.0, -80.5, -1e-9], ODD_GAINS),
        (SamplesById, SamplesDb, [b"", b"1234", b"12345678"], ODD_SAMPLES),
    ],
    ids=["gains", "samples"],
)
@settings(max_examples=25)
@given(data=st.data())
def test_one_odd_entry_anywhere_in_a_map_is_found(whole, entry, good, odd, data):
    at_once, one_by_one = TypeAdapter(whole), TypeAdapter(dict[VehicleId, entry])
    plain = data.draw(st.dictionaries(st.sampled_from(GOOD_IDS), st.sampled_from(good)))
    entries, place = list(plain.items()), data.draw(st.integers(0, len(plain)))
    flaws = [[], *([(name, good[1])] for name in ODD_IDS), *([("z", value)] for value in odd)]
    for flaw in flaws:
        by_id = dict(entries[:place] + flaw + entries[place:])
        assert outcome(at_once, by_id) == outcome(one_by_one, by_id)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        ([None, -80, math.nan], "sample 2: nan is not"),
        ([-80, math.nan], "sample 1: nan is not"),
        ([None, math.inf, -math.inf], "sample 1: inf is not"),
    ],
)
def test_only_null_stands_for_a_sample_not_measured(samples, words):
    with pytest.raises(ValidationError, match=words):
        VueReport(vue="v", link_gain_db=samples)
