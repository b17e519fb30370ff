"""What vehicles send, and its two encodings. The service validates the values."""

import json
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from v2xsched.messages.fields import MSGPACK

from ..arrays import Floats32

Encoding = Literal["msgpack", "json"]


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


@dataclass(frozen=True)
class Feedback:
    """A VUE's packets since its last feedback."""

    vue: str | int
    sent: int
    lost: int


@dataclass(frozen=True)
class _Samples:
    values: Floats32


def _samples(values: ArrayLike, field: str, vue: object) -> _Samples:
    array = np.asanyarray(values)
    if array.ndim != 1 or array.dtype.kind not in "fiuO":
        raise ValueError(
            f"{field} of {vue!r} must be a flat array of gains in dB, "
            f"not {array.dtype} of shape {array.shape}"
        )
    samples = array.astype("<f4", copy=False)
    return _Samples(samples.filled(np.nan) if isinstance(samples, np.ma.MaskedArray) else samples)


def document(item: CueReport | VueReport | Feedback) -> dict[str, Any]:
    if not isinstance(item, CueReport | VueReport | Feedback):
        raise TypeError(f"expected a CueReport, VueReport or Feedback, not {type(item).__name__}")
    fields = {name: value for name, value in vars(item).items() if value is not None}
    if isinstance(item, VueReport):
        if item.link_gain_db is not None:
            fields["link_gain_db"] = _samples(item.link_gain_db, "link_gain_db", item.vue)
        if item.interference_gain_db is not None:
            fields["interference_gain_db"] = {
                str(cue): _samples(values, "interference_gain_db", item.vue)
                for cue, values in item.interference_gain_db.items()
            }
        if item.interference_large_scale_db is not None:
            gains_db = item.interference_large_scale_db.items()
            fields["interference_large_scale_db"] = {str(cue): gain for cue, gain in gains_db}
    return fields


def encode(body: object, encoding: Encoding) -> tuple[bytes, str]:
    """Return the bytes and their content type."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if not isinstance(value, _Samples):
            raise TypeError(f"cannot send a value of type {type(value).__name__}")
        if encoding == "msgpack":
            return value.values.tobytes()
        samples = value.values.astype(object)
        samples[np.isnan(value.values)] = None
        return samples.tolist()

    if encoding == "msgpack":
        return msgpack.packb(body, default=plain), MSGPACK
    # Infinities go out as they are, for the service to refuse. Faster encoders make them null,
    # which would pass a lost signal off as "not measured".
    return json.dumps(body, default=plain, separators=(",", ":")).encode(), "application/json"
