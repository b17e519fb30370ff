"""The compiled calibration kernel: for each CUE, an order statistic of the power ratio.

Importing this module loads numba and compiles (or reads the cache), so import it late.
No fast-math flag is set: NaN marks a missing sample, and infinity a hopeless one.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .problem import Floats, Floats32, Ints

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Non-negative floats sort as their bit patterns do, so the search runs on int32.
_Bits = NDArray[np.int32]
_INFINITY_BITS = 0x7F800000
_GUESSED_PROBES = 12


def _compiled(function: _Function) -> _Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no writable cache folder either.
        return cast(_Function, njit(**options)(function))


# The loops below narrow to int32 at every step: numba would widen to int64 and halve the lanes.


@_compiled
def _count_from(bits: _Bits, floor: int) -> int:
    count, edge = np.int32(0), np.int32(floor)
    for n in range(bits.size):
        count = np.int32(count + np.int32(bits[n] >= edge))
    return int(count)


@_compiled
def _least_from(bits: _Bits, floor: int) -> int:
    # Values under the floor wrap round to large unsigned numbers.
    gap, edge = np.uint32(0xFFFFFFFF), np.int32(floor)
    for n in range(bits.size):
        gap = min(gap, np.uint32(bits[n] - edge))
    return floor + int(np.int64(gap))


@_compiled
def _greatest_below(bits: _Bits, ceiling: int) -> int:
    gap, edge = np.uint32(0xFFFFFFFF), np.int32(ceiling - 1)
    for n in range(bits.size):
        gap = min(gap, np.uint32(edge - bits[n]))
    return ceiling - 1 - int(np.int64(gap))


@_compiled
def _select(bits: _Bits, rank: int, count: int, least: int, greatest: int) -> int:
    """Return the rank-th largest of the `count` values that lie in [least, greatest].

    Each probe is one vectorised count. Bit patterns are nearly logarithms, and a fading tail
    is nearly a power law, so interpolating the log-odds of the count needs few probes.
    Bisection takes over after a while, which bounds the work on any input.
    """
    low, high = least, greatest + 1
    from_low, from_high = count, 0
    wanted = math.log((rank - 0.5) / (count - rank + 0.5))
    # The first guess takes the extremes to lie at log-odds of about ±log(count).
    slope = (high - low) / (2 * math.log(count) + 1)
    last, last_odds = high, -math.log(count) - 0.5 - wanted
    probes = 0
    while from_low > rank and from_high < rank - 1 and high - low > 1:
        guess = last + slope * last_odds
        probe = int(guess) if probes < _GUESSED_PROBES and low < guess < high else (low + high) // 2
        probe = max(probe, low + 1)
        found = _count_from(bits, probe)
        odds = math.log(found / (count - found)) - wanted
        if probes and abs(odds - last_odds) > 0.2:
            slope = (probe - last) / (last_odds - odds)
        # A probe that passes no value has met a gap, as between ties: jump to its far side.
        if found >= rank:
            low = last = _least_from(bits, probe) if found == from_low else probe
            from_low = found
        else:
            high = last = _greatest_below(bits, probe) + 1 if found == from_high else probe
            from_high = found
        last_odds = odds
        probes += 1
    return _least_from(bits, low) if from_low == rank else _greatest_below(bits, high)


@_compiled
def _scratch(size: int) -> Floats32:
    """Return a buffer that starts on a cache line, so that no vector load straddles two."""
    buffer = np.empty(size + 16, np.float32)
    start = (-np.int64(buffer.ctypes.data) % 64) // 4
    return buffer[start : start + size]


@_compiled
def _fill_ratios(
    bits: _Bits,
    samples: Floats32,
    scale: np.float32,
    noise: np.float32,
    per_cue_limit: Floats32,
    per_vue_limit: Floats32,
) -> tuple[int, int, int]:
    """Write each u_n, or -1 where it is missing; return their count, least and greatest."""
    count, least, greatest = np.int32(0), np.uint32(_INFINITY_BITS), np.int32(0)
    for n in range(samples.size):
        interference = samples[n] * scale
        at_cue_limit = (noise + interference) * per_cue_limit[n]
        at_vue_limit = interference * per_vue_limit[n]
        ratio = np.float32(at_vue_limit if at_vue_limit > at_cue_limit else at_cue_limit)
        measured = ratio == ratio
        pattern = np.int32(ratio.view(np.int32) if measured else np.int32(-1))
        bits[n] = pattern
        count = np.int32(count + np.int32(measured))
        least = min(least, np.uint32(pattern))
        greatest = max(greatest, pattern)
    return int(count), int(np.int64(least)), int(greatest)


@_compiled
def ratio_bounds(
    link: Floats32,
    link_scale: float,
    interference: Floats32,
    interference_scale: Floats,
    rows: Ints,
    noise_over_cue_power: float,
    noise_over_vue_power: float,
    sample_counts: Ints,
) -> Floats:
    """Return shape (3, J): each pair's m-th largest u_n, its sample count, and its rank m.

    With g = link * link_scale (the link gain over its SINR threshold) and g_i the scaled
    interference, u_n = max((σ²/Pc + g_i) / g, g_i / (g - σ²/Pd)), in float32.
    `rows[j]` is CUE j's row of `interference`, or -1. Rank m needs `sample_counts[m - 1]`
    samples; the bound is NaN where there are too few for rank 1.
    """
    per_cue_limit, per_vue_limit = _scratch(link.size), _scratch(link.size)
    for n in range(link.size):
        per_cue_limit[n] = link[n] * link_scale
        per_vue_limit[n] = link[n] * link_scale - noise_over_vue_power  # Cancels: needs float64.
    for n in range(link.size):
        hopeless = per_vue_limit[n] <= np.float32(0)
        per_cue_limit[n] = np.float32(1) / (np.float32(0) if hopeless else per_cue_limit[n])
        per_vue_limit[n] = np.float32(1) / (np.float32(np.inf) if hopeless else per_vue_limit[n])

    # Padded to whole vectors, so that no count ends in a scalar loop.
    bits = _scratch((link.size + 63) // 64 * 64).view(np.int32)
    bits[link.size :] = -1
    noise = np.float32(noise_over_cue_power)
    result = np.zeros((3, rows.size))
    result[0] = np.nan
    for j, row in enumerate(rows):
        if row < 0:
            continue
        scale = np.float32(interference_scale[row])
        count, least, greatest = _fill_ratios(
            bits, interference[row], scale, noise, per_cue_limit, per_vue_limit
        )
        rank = int(np.searchsorted(sample_counts, count, side="right"))
        result[1, j], result[2, j] = count, rank
        if rank:
            result[0, j] = np.int32(_select(bits, rank, count, least, greatest)).view(np.float32)
    return result
