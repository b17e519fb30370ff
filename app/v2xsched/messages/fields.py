"""The field types of requests, and how strictly each is read."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, WrapValidator

MSGPACK = "application/msgpack"
CELL_ID_PATTERN = r"^[A-Za-z0-9._-]{1,64}$"
MAX_ID_LENGTH = 64
LEAST_GAIN_DB = -250
_BEYOND_DECIBELS = 999
_CHECKED_AT_ONCE = 2**20
SAMPLE = np.dtype("<f4")  # Arrays of samples are held as they are sent and stored: as bytes.
_NUMBER_OR_NULL = {float, int, type(None)}
_NUMBER = re.compile(r" *[-+]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][-+]?[0-9]{1,2})? *")
_GAIN_SCHEMA = {"type": "number", "minimum": LEAST_GAIN_DB, "exclusiveMaximum": 0}


def brief(value: Any) -> str:
    """Describe a user's value in a few characters, so that an error never echoes an array."""
    if isinstance(value, DecodedSamples):
        return "an array"
    if isinstance(value, list | dict | bytes):
        return {list: "an array", dict: "an object", bytes: "binary data"}[type(value)]
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    text = repr(value[:80] if isinstance(value, str) else value)
    return text if len(text) <= 70 else text[:67] + "..."


class Mistake(ValueError):
    """A validation failure that knows its own mend."""

    def __init__(self, message: str, mend: str, field: str | None = None) -> None:
        super().__init__(message)
        self.mend, self.field = mend, field


@dataclass(slots=True)
class DecodedSamples:
    """A long array of a large body, which was never a list: its samples, or its first mistake."""

    outcome: bytes | Mistake


def quotes_mend(value: Any) -> str | None:
    """Return what to do if the value is a number in quotes."""
    if not isinstance(value, str) or not _NUMBER.fullmatch(value):
        return None
    return f"It is in quotes, which makes it text: send {float(value):.15g} without the quotes."


def _read_id(value: Any) -> str:
    text = str(value) if type(value) is int else value
    if not isinstance(text, str) or not 1 <= len(text) <= MAX_ID_LENGTH:
        raise Mistake(f"{brief(value)} is not an id", "Use 1 to 64 characters, or an integer.")
    if not text.isprintable() and any(
        ord(letter) < 0x20 or 0xD800 <= ord(letter) <= 0xDFFF for letter in text
    ):
        raise Mistake(f"{brief(value)} holds a control character", "Remove it.")
    return text


def _mend_of_huge(value: float) -> str:
    mend = "It is too large to be in dB, whatever its sign."
    if 1 < value <= 10 ** (-LEAST_GAIN_DB / 10):
        as_db = -10 * math.log10(value)
        mend += f" If this is a linear path loss, send -10·log10 of it: {as_db:.1f}."
    return f"{mend} If it marks a missing value, leave it out, or send null for a sample."


def _bad_gain(value: float, subject: str) -> Mistake:
    if not math.isfinite(value):
        mend = "Send null for a sample not measured, and the receiver's floor for a weak one."
    elif abs(value) >= _BEYOND_DECIBELS or value > -LEAST_GAIN_DB:
        mend = _mend_of_huge(value)
    elif value > 1:
        mend = f"If this is a path loss, negate it: {-value:g}."
    elif value > 0:
        mend = f"If this is a linear gain, send 10·log10 of it: {10 * math.log10(value):.1f}."
    elif value == 0:
        mend = "Send the gain in dB, which is negative."
    else:
        mend = "Report a signal too weak to measure as the receiver's floor."
    return Mistake(f"{subject}{value:g} is not a gain in dB (-250 ≤ g < 0)", mend)


def _read_gain(value: Any) -> float:
    if type(value) not in (float, int):
        mend = quotes_mend(value) or "Send the gain in dB, such as -95.2."
        raise Mistake(f"{brief(value)} is not a number", mend)
    if not LEAST_GAIN_DB <= value < 0:
        raise _bad_gain(value, "")
    return float(value)


def samples_from_list(values: list[Any], first: int = 0) -> bytes:
    """`first` is the position at which these values start in their array."""
    if not (kinds := set(map(type, values))) <= _NUMBER_OR_NULL:
        position = next(n for n, value in enumerate(values) if type(value) not in _NUMBER_OR_NULL)
        raise Mistake(
            f"sample {first + position}: {brief(values[position])} is not a number",
            quotes_mend(values[position])
            or "Send gains in dB, with null for a sample not measured.",
        )
    # `np.isnan` would let go of the GIL, too briefly for a waiting thread to take it. That restarts
    # the wait, so a thread that decodes many arrays would starve the event loop.
    if math.isnan(sum(filter(None, values) if type(None) in kinds else values)):
        for position, value in enumerate(values, start=first):
            if value != value:
                raise _bad_gain(math.nan, f"sample {position}: ")
    with np.errstate(over="ignore"):
        return np.array(values, dtype=SAMPLE).tobytes()


def _read_samples(values: Any) -> bytes:
    """Read JSON and MessagePack alike as float32, so that both give the same schedule.

    Their range is checked later, for a whole report at once.
    """
    if isinstance(values, bytes) and len(values) % SAMPLE.itemsize == 0:
        return values
    if isinstance(values, list):
        return samples_from_list(values)
    if isinstance(values, DecodedSamples):
        if isinstance(values.outcome, Mistake):
            raise values.outcome
        return values.outcome
    if isinstance(values, bytes):
        raise Mistake(f"{len(values)} bytes are not whole samples", "Send little-endian float32.")
    quoted = isinstance(values, str) and (values.startswith("[") or quotes_mend(values))
    mend = "Send an array, even for one sample" + ", without the quotes." * bool(quoted)
    raise Mistake(f"{brief(values)} is not an array", mend.removesuffix(".") + ".")


def _are_plain_gains(values: Collection[Any]) -> bool:
    if set(map(type, values)) != {float}:
        return False
    return bool(LEAST_GAIN_DB <= min(values) <= max(values) < 0) and not math.isnan(sum(values))


def _are_plain_samples(values: Collection[Any]) -> bool:
    return set(map(type, values)) == {bytes} and math.gcd(*map(len, values)) % SAMPLE.itemsize == 0


def _are_plain_ids(names: Collection[Any]) -> bool:
    try:
        is_text = "".join(names).isprintable()
    except TypeError:
        return False
    return is_text and "" not in names and max(map(len, names)) <= MAX_ID_LENGTH


def _at_once(are_plain: Callable[[Collection[Any]], bool]) -> WrapValidator:
    """Take a map whole if no entry needs a change or an error: a crowd reports thousands."""

    def read(by_id: Any, entry_by_entry: Callable[[Any], Any]) -> Any:
        is_plain = type(by_id) is dict and are_plain(by_id.values()) and _are_plain_ids(by_id)
        return by_id if is_plain else entry_by_entry(by_id)

    return WrapValidator(read)


def check_gains(rows_db: NDArray[np.float32], field_of_row: Callable[[int], str]) -> None:
    for start in range(0, rows_db.size, _CHECKED_AT_ONCE):
        run_db = rows_db.reshape(-1)[start : start + _CHECKED_AT_ONCE]
        if not (bad := (run_db >= 0) | (run_db < LEAST_GAIN_DB)).any():
            continue
        row, position = divmod(start + int(bad.argmax()), rows_db.shape[1])
        mistake = _bad_gain(float(rows_db[row, position]), f"sample {position}: ")
        mistake.field = field_of_row(row)
        raise mistake


def _whole(value: Any) -> Any:
    # An integer beyond 64 bits arrives as a float, which may have been rounded into range.
    is_whole = type(value) is float and value.is_integer() and abs(value) < 2**63
    return int(value) if is_whole else value


VehicleId = Annotated[
    str,
    PlainValidator(_read_id),
    WithJsonSchema({"type": ["string", "integer"], "minLength": 1, "maxLength": MAX_ID_LENGTH}),
]
GainDb = Annotated[float, PlainValidator(_read_gain), WithJsonSchema(_GAIN_SCHEMA)]
SamplesDb = Annotated[
    bytes,
    PlainValidator(_read_samples),
    WithJsonSchema({"type": "array", "items": {"anyOf": [_GAIN_SCHEMA, {"type": "null"}]}}),
]
GainsById = Annotated[dict[VehicleId, GainDb], _at_once(_are_plain_gains)]
SamplesById = Annotated[dict[VehicleId, SamplesDb], _at_once(_are_plain_samples)]
Position = Annotated[
    list[Annotated[float, Field(ge=-1e8, le=1e8)]], Field(min_length=2, max_length=2)
]
# JSON does not tell 100 from 100.0, and many emulators write the latter.
WHOLE_NUMBER = BeforeValidator(_whole)
