"""What a scenario hands to the loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

# Marks the emulator's vehicles, so that it never removes anyone else's from a cell.
ID_PREFIX = "emu-"
Gains = NDArray[np.floating[Any]]


@dataclass(frozen=True, kw_only=True)
class Channel:
    """The linear gains of J CUEs and S VUEs over N consecutive samples."""

    cue_ids: list[str]
    vue_ids: list[str]
    cue_position_m: Floats  # (J, 2)
    transmitter_position_m: Floats  # (S, 2)
    receiver_position_m: Floats  # (S, 2)
    cue_gain: Floats  # (J,) to the gNB, as reported
    vue_gain: Floats  # (S,)
    cue_fading: Gains  # (J, N) or (J, 1): what the report leaves out
    vue_fading: Gains  # (S, N) or (S, 1)
    link_large_scale: Floats  # (S,)
    interference_large_scale: Floats  # (S, J)
    link: Gains  # (S, N)
    interference: Gains  # (S, J, N)
    block: int | None = None


class Round(NamedTuple):
    """The gNB is told of `measured`. Its grants are then judged on `ahead`, which it never saw."""

    time_s: float
    measured: Channel
    ahead: Channel


@dataclass(frozen=True, kw_only=True)
class Scenario:
    name: str
    description: str
    play: Callable[[int], Iterator[Round]]  # Given the cell's window. Every call yields the same.
    round_s: float
    rounds: int | None  # None: endless.
    moving: bool
    settings: dict[str, Any] = field(default_factory=dict)  # Where the cell has the defaults.
