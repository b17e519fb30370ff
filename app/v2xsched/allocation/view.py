"""A `Problem` as an allocator meets it: read-only, and built only as far as it is read."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Bools, Floats, Floats32, Ints
from .channel import Senders, Target, VueChannel
from .constraints import Constraints
from .problem import Problem

_Statistics = TypeVar("_Statistics")


class Vehicles(NamedTuple):
    """What is known of a cell's vehicles besides the channels at the receivers."""

    cue_ids: Sequence[str]
    vue_ids: Sequence[str]
    cue_gain: ArrayLike
    vue_gain: ArrayLike
    outage: Sequence[float]  # NaN where the cell's applies, as in the next.
    min_sinr: Sequence[float]
    margin: Sequence[float]  # Feedback's factor on the threshold.
    priority: ArrayLike
    positions_m: Sequence[Iterable[ArrayLike | None]]  # Of CUEs, transmitters and receivers.
    is_current: Callable[[], bool] = lambda: True  # False once the channels have been written to.


def _frozen(values: ArrayLike, kind: type = np.float64, copy: bool | None = True) -> NDArray[Any]:
    array: NDArray[Any] = np.array(values, kind, copy=copy)
    array.flags.writeable = False
    return array


class ProblemView(Problem):
    """Every array is a copy, so nothing that an allocator does reaches the cell."""

    vehicles: Vehicles
    channels: Sequence[VueChannel]
    limits: Constraints

    def __init__(
        self, vehicles: Vehicles, channels: Sequence[VueChannel], limits: Constraints
    ) -> None:
        thresholds = zip(vehicles.min_sinr, vehicles.margin, strict=True)
        vars(self).update(
            vehicles=vehicles,
            channels=channels,
            limits=limits,
            cue_ids=tuple(vehicles.cue_ids),
            vue_ids=tuple(vehicles.vue_ids),
            cue_gain=_frozen(vehicles.cue_gain),
            vue_gain=_frozen(vehicles.vue_gain),
            priority=_frozen(vehicles.priority, np.int64),
            outage=_frozen([own if own == own else limits.outage for own in vehicles.outage]),
            min_sinr=_frozen(
                [(own if own == own else limits.vue_min_sinr) * more for own, more in thresholds]
            ),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"problem.{name} is read-only; keep a copy in a variable of your own")

    @cached_property
    def link_gain(self) -> Floats32:  # type: ignore[override]
        return self._samples((), lambda vue: vue.link.astype(np.float64) * vue.link_scale)

    @cached_property
    def interference_gain(self) -> Floats32:  # type: ignore[override]
        return self._samples(self.cue_gain.shape, lambda vue: vue.cues.gains())

    @cached_property
    def cross_gain(self) -> Floats32:  # type: ignore[override]
        self._check_current()
        if not any((vue.vues.rows >= 0).any() for vue in self.channels):
            shape = (*self.vue_gain.shape * 2, self._sample_count)
            return np.broadcast_to(np.float32(np.nan), shape)
        return self._samples(self.vue_gain.shape, lambda vue: vue.vues.gains())

    @cached_property
    def link_large_scale(self) -> Floats:  # type: ignore[override]
        return _frozen([vue.link_large_scale for vue in self.channels])

    @cached_property
    def interference_large_scale(self) -> Floats:  # type: ignore[override]
        rows = [vue.cues.large_scale for vue in self.channels]
        return _frozen(rows).reshape(len(rows), self.cue_gain.size)

    @cached_property
    def cross_large_scale(self) -> Floats:  # type: ignore[override]
        self._check_current()
        rows = [vue.vues.large_scale for vue in self.channels]
        return _frozen(rows).reshape(len(rows), len(rows))

    @cached_property
    def cue_position_m(self) -> Floats:  # type: ignore[override]
        return self._positions_m(0)

    @cached_property
    def vue_position_m(self) -> Floats:  # type: ignore[override]
        return self._positions_m(1)

    @cached_property
    def receiver_position_m(self) -> Floats:  # type: ignore[override]
        return self._positions_m(2)

    @cached_property
    def alone_sinr(self) -> Floats:
        """Each CUE's SINR at full power with no VUE beside it."""
        return self.limits.cue_max_power_w * self.cue_gain / self.limits.noise_w

    @cached_property
    def able_cues(self) -> Bools:
        """Which CUEs meet their threshold alone. The blocks of the others stay empty."""
        return self.alone_sinr >= self.limits.cue_min_sinr

    def targets(self, risk: float) -> list[Target]:
        own = zip(self.min_sinr.tolist(), self.outage.tolist(), strict=True)
        return [Target(min_sinr, outage, risk) for min_sinr, outage in own]

    def joint_counts(self) -> Ints:
        """Return how many joint samples each VUE has with each CUE, shape (S, J)."""
        counts = [vue.joint_counts(vue.cues) for vue in self.channels]
        return np.array(counts, np.int64).reshape(len(counts), self.cue_gain.size)

    def calibrate(
        self,
        reduce: Callable[..., _Statistics],
        targets: Sequence[Target],
        *arguments: Sequence[object],
    ) -> list[_Statistics]:
        """Return `reduce(channel, target, limits, *its arguments)` for each VUE.

        A result is kept with the channel, and stands until one of these inputs changes.
        """
        results = []
        for vue, target, *own in zip(self.channels, targets, *arguments, strict=True):
            inputs = (reduce, target, self.limits, own)
            if vue.calibration is None or vue.calibration[0] != inputs:
                vue.calibration = (inputs, reduce(vue, target, self.limits, *own))
            results.append(vue.calibration[1])
        return results

    def _positions_m(self, role: int) -> Floats:
        given = self.vehicles.positions_m[role]
        filled: Any = [(np.nan, np.nan) if each is None else each for each in given]
        return _frozen(filled).reshape(-1, 2)

    def _check_current(self) -> None:
        if not self.vehicles.is_current():
            raise RuntimeError(
                "this problem is of an earlier schedule, and the cell has changed since; "
                "keep the arrays that you need, and not the problem"
            )

    @property
    def _sample_count(self) -> int:
        self._check_current()
        return max((vue.filled for vue in self.channels), default=0)

    def _samples(self, senders: tuple[int, ...], read: Callable[[VueChannel], Floats]) -> Floats32:
        """The last column is every VUE's newest sample, and a short history starts with NaN."""
        count = self._sample_count
        samples = np.full((len(self.channels), *senders, count), np.nan, np.float32)
        for own, vue in zip(samples, self.channels, strict=True):
            own[..., count - vue.filled :] = read(vue).take(vue.columns, axis=-1)
        return _frozen(samples, np.float32, copy=None)


def view_of(problem: Problem, limits: Constraints) -> ProblemView:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(limits, Constraints):
        raise TypeError(
            f"constraints must be a Constraints, not {type(limits).__name__}; "
            "a method is the third argument, or method=..."
        )
    if isinstance(problem, ProblemView):
        same = limits is problem.limits
        return problem if same else ProblemView(problem.vehicles, problem.channels, limits)
    vehicles = Vehicles(
        cue_ids=problem.cue_ids,
        vue_ids=problem.vue_ids,
        cue_gain=problem.cue_gain,
        vue_gain=problem.vue_gain,
        outage=problem.outage.tolist(),
        min_sinr=problem.min_sinr.tolist(),
        margin=[1.0] * problem.vue_gain.size,
        priority=problem.priority,
        positions_m=(
            problem.cue_position_m,
            problem.vue_position_m,
            problem.receiver_position_m,
        ),
    )
    channels = [
        VueChannel(
            link=link,
            link_scale=1.0,
            link_large_scale=float(problem.link_large_scale[s]),
            cues=_senders(problem.interference_gain[s], problem.interference_large_scale[s]),
            find_vues=partial(_senders, problem.cross_gain[s], problem.cross_large_scale[s]),
            filled=link.size,
            taken=link.size,
        )
        for s, link in enumerate(problem.link_gain)
    ]
    return ProblemView(vehicles, channels, limits)


def _senders(samples: Floats32, large_scale: Floats) -> Senders:
    count = len(samples)
    if samples.size and not any(samples.strides):  # The stand-in for samples not given.
        nothing = np.empty((0, samples.shape[1]), np.float32)
        return Senders(nothing, np.full(count, -1), np.ones(count), large_scale)
    return Senders(samples, np.arange(count), np.ones(count), large_scale)
