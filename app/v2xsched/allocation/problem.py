"""The inputs of an allocation. Every quantity is linear, and powers are in watts."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Thresholds are raised by this factor (0.0001 dB), more than all float32 rounding together,
# so that a sample on the boundary, and each one tied with it, really meets its threshold.
ROUNDING_GUARD = 1 + 2e-5


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """The limits and targets that every pair shares. The defaults are the paper's Table II."""

    noise_w: float = 10**-13.4  # σ²
    cue_max_power_w: float = 1.0  # Pc
    vue_max_power_w: float = 1.0  # Pd
    cue_min_sinr: float = 2.0  # Γc
    vue_min_sinr: float = 1.0  # Γd
    outage: float = 0.05  # β
    confidence: float = 0.95  # 1 - ς
    bandwidth_hz: float = 10e6
    brra_family: Literal["I", "II", "III"] = "I"
    bisection_accuracy: float = 1e-4  # ξ, as a share of the power limit

    def __post_init__(self) -> None:
        if self.brra_family not in ("I", "II", "III"):
            raise ValueError(f"brra_family must be 'I', 'II' or 'III', not {self.brra_family!r}")
        for name, value in vars(self).items():
            if name in ("outage", "confidence", "bisection_accuracy") and not 0 < value < 1:
                raise ValueError(f"{name} must lie between 0 and 1, not {value}")
            if name != "brra_family" and not 0 < value < math.inf:
                raise ValueError(f"{name} must be positive and finite (linear, not dB): {value}")


class GnbGains(NamedTuple):
    """The gains that the gNB knows exactly, shaped to broadcast over (S, J) pairs."""

    cue: Floats  # g_c
    vue: Floats  # g_B


class VueChannel(NamedTuple):
    """What is known of one VUE. A gain is its sample times its scale; NaN is "not measured"."""

    link: Floats32  # (N,)
    link_scale: float
    interference: Floats32  # (rows, N)
    interference_scale: Floats  # (rows,)
    rows: Ints  # (J,) each CUE's row, or -1 if it has none
    link_large_scale: float  # NaN if unknown
    interference_large_scale: Floats  # (rows,) NaN if unknown
    min_sinr: float  # Γd, with this VUE's margin

    @property
    def per_threshold(self) -> float:
        """The factor that turns a link gain g_d into g_d / Γd, rounded toward safety."""
        return 1 / (self.min_sinr * ROUNDING_GUARD)

    def by_cue(self, per_row: NDArray[np.floating]) -> Floats:
        """Reorder values from rows to CUEs, with NaN for a CUE that has no row."""
        values = np.full((self.rows.size, *per_row.shape[1:]), np.nan)
        present = self.rows >= 0
        values[present] = per_row[self.rows[present]]
        return values

    def joint_samples(self) -> tuple[Floats, Floats, Ints]:
        """Return g_d / Γd and g_i, each (J, N) and NaN unless both were measured, and counts."""
        interference = self.by_cue(self.interference)
        interference *= self.by_cue(self.interference_scale)[:, None]
        link = self.link.astype(np.float64) * (self.link_scale * self.per_threshold)
        interference[:, np.isnan(link)] = np.nan
        missing = np.isnan(interference)
        return np.where(missing, np.nan, link), interference, link.size - missing.sum(axis=1)


class Problem:
    """The channels of J CUEs and S VUEs, as linear power gains.

    Args:
        cue_gain: g_c, CUE to gNB, shape (J,).
        vue_gain: g_B, VUE to gNB, shape (S,).
        link_gain: samples of g_d, the V2V link, shape (S, N). NaN means not measured.
        interference_gain: samples of g_i, CUE to VUE receiver, shape (S, J, N), taken jointly
            with those of the link. NaN means not measured.
        link_large_scale: path loss and shadowing of g_d, shape (S,), for `nrra` and `apra`.
        interference_large_scale: the same of g_i, shape (S, J). NaN means unknown.
    """

    def __init__(
        self,
        *,
        cue_gain: ArrayLike,
        vue_gain: ArrayLike,
        link_gain: ArrayLike,
        interference_gain: ArrayLike,
        link_large_scale: ArrayLike | None = None,
        interference_large_scale: ArrayLike | None = None,
    ) -> None:
        self.cue_gain = _gains("cue_gain", cue_gain, ("J",), allow_missing=False)
        self.vue_gain = _gains("vue_gain", vue_gain, ("S",), allow_missing=False)
        vues, cues = self.vue_gain.size, self.cue_gain.size
        self.link_gain = _gains("link_gain", link_gain, (vues, "N")).astype(np.float32)
        self.interference_gain = _gains(
            "interference_gain", interference_gain, (vues, cues, self.link_gain.shape[1])
        ).astype(np.float32)
        self.link_large_scale = _gains("link_large_scale", link_large_scale, (vues,))
        self.interference_large_scale = _gains(
            "interference_large_scale", interference_large_scale, (vues, cues)
        )


def vue_channel(problem: Problem, vue: int, min_sinr: float) -> VueChannel:
    cues = problem.cue_gain.size
    return VueChannel(
        link=problem.link_gain[vue],
        link_scale=1.0,
        interference=problem.interference_gain[vue],
        interference_scale=np.ones(cues),
        rows=np.arange(cues, dtype=np.int64),
        link_large_scale=float(problem.link_large_scale[vue]),
        interference_large_scale=problem.interference_large_scale[vue],
        min_sinr=float(min_sinr),
    )


def _gains(
    name: str, values: ArrayLike | None, shape: tuple[int | str, ...], allow_missing: bool = True
) -> Floats:
    """Validate an array against `shape`, in which a letter stands for any length."""
    if values is None and all(isinstance(size, int) for size in shape):
        return np.full([int(size) for size in shape], np.nan)
    if np.iscomplexobj(np.asarray(values)):
        raise ValueError(f"{name} is complex: give power gains, abs(h) ** 2")
    gains = np.array(values, dtype=np.float64, order="C")
    if gains.ndim != len(shape) or any(
        isinstance(wanted, int) and wanted != size
        for wanted, size in zip(shape, gains.shape, strict=True)
    ):
        raise ValueError(f"{name} must have shape ({', '.join(map(str, shape))}): {gains.shape}")
    if (gains < 0).any():
        raise ValueError(f"{name} has negative values: give linear gains, 10 ** (dB / 10)")
    if (gains > np.finfo(np.float32).max).any() or (not allow_missing and np.isnan(gains).any()):
        raise ValueError(f"{name} must be finite")
    return gains
