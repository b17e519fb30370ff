"""What vehicles send, and its two encodings. The service validates the values."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from types import EllipsisType
from typing import Any, Literal

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from v2xsched.messages.fields import MSGPACK, SAMPLE
from v2xsched.messages.requests import OWN_TARGETS

from ..arrays import Floats32
from .arguments import kind_of

Encoding = Literal["msgpack", "json"]
_UNENCODABLE = (TypeError, ValueError, OverflowError)
_BY_SENDER = {
    "interference_gain_db": ("CUE", "samples"),
    "interference_large_scale_db": ("CUE", "gain"),
    "cross_gain_db": ("VUE", "samples"),
    "cross_large_scale_db": ("VUE", "gain"),
}


@dataclass(frozen=True)
class CueReport:
    """A cellular user's gain to the gNB."""

    cue: str | int
    gain_to_gnb_db: float
    _: KW_ONLY
    position_m: ArrayLike | None = None


@dataclass(frozen=True)
class VueReport:
    """A V2V link's measurements. Position n of every array is one sample; NaN is not measured."""

    vue: str | int
    gain_to_gnb_db: float | None = None
    link_gain_db: ArrayLike | None = None
    interference_gain_db: Mapping[Any, ArrayLike] | None = None
    _: KW_ONLY
    block: int | None = None
    link_large_scale_db: float | None = None
    interference_large_scale_db: Mapping[Any, float] | None = None
    position_m: ArrayLike | None = None
    receiver_position_m: ArrayLike | None = None
    cross_gain_db: Mapping[Any, ArrayLike] | None = None
    cross_large_scale_db: Mapping[Any, float] | None = None
    # The gNB keeps these three until they are sent again. None returns one to its default.
    outage: float | EllipsisType | None = ...
    min_sinr_db: float | EllipsisType | None = ...
    priority: int | EllipsisType | None = ...


@dataclass(frozen=True)
class Feedback:
    """A VUE's packets since its last feedback."""

    vue: str | int
    sent: int
    lost: int


@dataclass(slots=True)
class _JsonSamples:
    """They become a list only as they are written, since a list takes eight times the memory."""

    values: Floats32


def _samples(values: ArrayLike, field: str, vue: object) -> Floats32:
    wanted = f"{field} of {vue!r} must be a flat array of gains in dB"
    try:
        array = np.asanyarray(values)
        is_flat = array.ndim == 1 and array.dtype.kind in "fiuO"
        samples = array.astype(SAMPLE, copy=False) if is_flat else None
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{wanted}, but this {kind_of(values)} holds other things") from None
    if samples is None:
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else kind_of(values)
        raise ValueError(f"{wanted}, not {found}")
    return samples.filled(np.nan) if isinstance(samples, np.ma.MaskedArray) else samples


def _rows(rows: Collection[Any], field: str, vue: object) -> Iterable[Floats32]:
    """A crowded cell sends thousands of arrays in a round, so those that are ready pass at once."""
    if all(type(row) is np.ndarray and row.dtype is SAMPLE and row.ndim == 1 for row in rows):
        return rows
    return [_samples(row, field, vue) for row in rows]


def document(item: CueReport | VueReport | Feedback, encoding: Encoding) -> dict[str, Any]:
    fields = {
        name: value
        for name, value in vars(item).items()
        if value is not (... if name in OWN_TARGETS else None)
    }
    if isinstance(item, VueReport):
        written = np.ndarray.tobytes if encoding == "msgpack" else _JsonSamples
        if item.link_gain_db is not None:
            (link,) = _rows([item.link_gain_db], "link_gain_db", item.vue)
            fields["link_gain_db"] = written(link)
        for field in fields.keys() & _BY_SENDER:
            by_sender = _by_id(fields[field], field, item.vue)
            if field.endswith("gain_db"):
                rows = map(written, _rows(by_sender.values(), field, item.vue))
                by_sender = dict(zip(by_sender, rows, strict=True))
            fields[field] = by_sender
    return fields


def _by_id(by_sender: Any, field: str, vue: object) -> dict[str, Any]:
    if not hasattr(by_sender, "items"):
        role, gains = _BY_SENDER[field]
        raise TypeError(
            f"{field} of {vue!r} must map each {role}'s id to its {gains} in dB, "
            f"as in dict(zip(ids, array)), not be a {type(by_sender).__name__}"
        )
    if type(by_sender) is dict and set(map(type, by_sender)) == {str}:
        return by_sender
    return {str(name): gains for name, gains in by_sender.items()}


def encode(body: Any, encoding: Encoding) -> tuple[bytes, str]:
    """Return the bytes and their content type, or name the field that cannot be sent."""
    try:
        return _encode(body, encoding)
    except _UNENCODABLE:
        for fields in body if isinstance(body, list) else [body]:
            for name, value in fields.items():
                try:
                    _encode(value, encoding)
                except _UNENCODABLE as error:
                    sender = fields.get("vue", fields.get("cue"))
                    whose = f" of {sender!r}" if isinstance(sender, str | int) else ""
                    raise TypeError(f"{name}{whose} must be {_wanted(name)}: {error}") from None
        raise


def _wanted(field: str) -> str:
    if field in _BY_SENDER:
        return f"a map from each {_BY_SENDER[field][0]}'s id to a number in dB"
    if field.endswith("position_m"):
        return "[x, y] in metres"
    if field in ("cue", "vue"):
        return "text or an integer"
    return "text" if field in ("method", "brra_family") else "a number"


def _encode(body: object, encoding: Encoding) -> tuple[bytes, str]:
    def plain(value: object) -> object:
        if not isinstance(value, _JsonSamples):
            if isinstance(value, np.ndarray | np.generic):
                return value.tolist()
            raise TypeError(f"cannot send a value of type {type(value).__name__}")
        samples = value.values.astype(object)
        samples[np.isnan(value.values)] = None
        return samples.tolist()

    if encoding == "msgpack":
        return msgpack.packb(body, default=plain), MSGPACK
    # Infinities go out as they are, for the service to refuse. Faster encoders make them null,
    # which would pass a lost signal off as "not measured".
    return json.dumps(body, default=plain, separators=(",", ":")).encode(), "application/json"
