"""Who shares which block."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .problem import Ints


def match(shared_capacity: ArrayLike, alone_capacity: ArrayLike) -> Ints:
    """Serve as many VUEs as possible, then maximise the sum capacity of all CUEs.

    Args:
        shared_capacity: CUE j's capacity beside VUE s, shape (S, J); NaN if infeasible.
        alone_capacity: its capacity with no partner, shape (J,).

    Returns:
        Each VUE's CUE, shape (S,), or -1.
    """
    shared, alone = np.asarray(shared_capacity, float), np.asarray(alone_capacity, float)
    if shared.ndim != 2 or alone.shape != shared.shape[1:]:
        raise ValueError(f"capacities must have shapes (S, J), (J,): {shared.shape}, {alone.shape}")
    loss = alone - shared
    feasible = loss == loss
    cue_of_vue = np.full(loss.shape[0], -1, dtype=np.int64)
    if feasible.any():
        # One more infeasible pair costs more than any rearrangement of the others can save.
        penalty = 2 * (min(loss.shape) + 1) * np.fmax.reduce(np.abs(loss), axis=None) or 1.0
        vues, cues = linear_sum_assignment(np.fmin(loss, penalty))
        cue_of_vue[vues] = np.where(feasible[vues, cues], cues, -1)
    return cue_of_vue
