"""What the emulator asks of a source of movement."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats

CELL_RADIUS_M = 500.0


class Traffic(NamedTuple):
    """All vehicles at one instant, with the gNB at the origin."""

    ids: list[str]
    position_m: Floats  # (V, 2)
    velocity_m_s: Floats  # (V, 2)


class Mobility(ABC):
    urban = False

    @abstractmethod
    def play(self, step_s: float) -> Iterator[Traffic]:
        """Yield the traffic at times 0, `step_s`, ...; every call yields the same."""

    def same_street(self, a_m: Floats, b_m: Floats) -> Bools:
        """Say for each pair of positions whether no building stands between them."""
        return np.ones(len(a_m), dtype=bool)
