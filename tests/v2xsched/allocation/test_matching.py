from itertools import product

import numpy as np
import pytest

from v2xsched.allocation import match


def merit(cue_of_vue, shared, alone):
    capacity = alone.copy()
    for vue, cue in enumerate(cue_of_vue):
        if cue >= 0:
            capacity[cue] = shared[vue, cue]
    cues = [cue for cue in cue_of_vue if cue >= 0]
    valid = len(set(cues)) == len(cues) and not np.isnan(capacity).any()
    return (len(cues), capacity.sum()) if valid else (-1, 0)


@pytest.mark.parametrize(("vues", "cues"), list(product(range(5), repeat=2)))
def test_it_equals_brute_force(vues, cues):
    rng = np.random.default_rng([vues, cues])
    for _ in range(15):
        alone = rng.integers(5, 9, cues) * 1e7
        shared = rng.integers(0, 6, (vues, cues)) * 1e7  # Few values, so there are ties.
        shared[rng.random(shared.shape) < rng.random()] = np.nan
        best = max(merit(each, shared, alone) for each in product(range(-1, cues), repeat=vues))
        assert merit(match(shared, alone), shared, alone) == best


def test_one_more_vue_outweighs_any_capacity():
    assert match([[100, 1], [1, np.nan]], [100, 100]).tolist() == [1, 0]


def test_capacity_zero_as_printed_would_hand_out_an_infeasible_pair():
    assert match([[0.0]], [9]).tolist() == [0]
    assert match([[np.nan]], [9]).tolist() == [-1]
