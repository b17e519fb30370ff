"""Spectrum and power allocation on NumPy arrays: no ids, no clock, no I/O, no decibels."""

from .gaps import Suboptimality, suboptimality
from .matching import match
from .methods import METHODS
from .problem import Constraints, Problem
from .ranks import samples_needed, tolerance_rank
from .solve import Allocation, allocate

__all__ = [
    "METHODS",
    "Allocation",
    "Constraints",
    "Problem",
    "Suboptimality",
    "allocate",
    "match",
    "samples_needed",
    "suboptimality",
    "tolerance_rank",
]
