"""Random processes of moving links: correlated shadowing, and Rayleigh fading after Jakes."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..arrays import Floats, Floats32

_PATHS = 32
_SLOW_PROCESSES = 3  # Shadowing, whether a vehicle blocks the sight, and by how much.


class LinkProcesses:
    """The state of a changing set of links. A link keeps its own while its key stays."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._row_of_key: dict[Hashable, int] = {}
        self._slow = np.empty((0, _SLOW_PROCESSES))
        self._phase = np.empty((0, _PATHS))
        self._doppler_share = np.empty((0, _PATHS))

    def keep(self, keys: Sequence[Hashable]) -> None:
        """Make these the links, in this order; new ones start in a random state."""
        known = len(self._row_of_key)
        for key in keys:
            self._row_of_key.setdefault(key, len(self._row_of_key))
        new, rng = len(self._row_of_key) - known, self._rng
        rows = [self._row_of_key[key] for key in keys]
        # Evenly spread angles of arrival give each single link the autocorrelation J0.
        angles = np.pi * (np.arange(_PATHS) + rng.random((new, 1))) / _PATHS
        self._slow = np.vstack([self._slow, rng.standard_normal((new, _SLOW_PROCESSES))])[rows]
        self._phase = np.vstack([self._phase, 2 * np.pi * rng.random((new, _PATHS))])[rows]
        self._doppler_share = np.vstack([self._doppler_share, np.cos(angles)])[rows]
        self._row_of_key = {key: row for row, key in enumerate(keys)}

    def slow(self, moved_m: Floats, decorrelation_m: float) -> Floats:
        """Advance three standard normal processes for each link, and return them, shape (3, L)."""
        kept = np.exp(-moved_m / decorrelation_m)[:, None]
        fresh = self._rng.standard_normal(self._slow.shape)
        self._slow = kept * self._slow + np.sqrt(1 - kept**2) * fresh
        return np.asarray(self._slow.T)

    def fading(self, doppler_hz: Floats, samples: int, sample_s: float) -> np.ndarray:
        """Return the next complex fading samples of unit mean power, shape (L, samples)."""
        turn = 2 * np.pi * sample_s * doppler_hz[:, None] * self._doppler_share
        # Sample n = a·width + b, so the sum over paths is a product of two small matrices.
        width = int(np.ceil(np.sqrt(samples)))
        steps = np.arange(width)
        coarse = _unit(self._phase[:, None] + width * steps[:, None] * turn[:, None])
        fine = _unit(turn[:, :, None] * steps)
        self._phase = (self._phase + samples * turn) % (2 * np.pi)
        summed = (coarse @ fine).reshape(len(turn), width**2)[:, :samples]
        return np.asarray(summed / np.float32(np.sqrt(_PATHS)))

    def fading_power(self, doppler_hz: Floats, samples: int, sample_s: float) -> Floats32:
        power: Floats32 = np.abs(self.fading(doppler_hz, samples, sample_s)) ** 2
        return power


def _unit(angle: Floats) -> np.ndarray:
    """Return exp(i·angle), several times faster than the complex exponential does."""
    single = angle.astype(np.float32)
    unit = np.empty(angle.shape, np.complex64)
    unit.real, unit.imag = np.cos(single), np.sin(single)
    return unit
