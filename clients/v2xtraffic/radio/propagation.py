"""Large-scale gains on roads, with antenna gains and noise figures folded in once."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from ..arrays import Bools, Floats
from . import path_loss

ChannelModel = Literal["tr36885", "tr37885"]

CARRIER_GHZ = 5.9
V2I_DECORRELATION_M = 50.0
_VEHICLE_DBI, _VEHICLE_NOISE_FIGURE_DB, _VEHICLE_HEIGHT_M = 3, 9, 1.5
_GNB_DBI, _GNB_NOISE_FIGURE_DB, _GNB_HEIGHT_M = 8, 5, 25


def doppler_hz(speed_m_s: Floats) -> Floats:
    """Scatterers move even when a vehicle stands, so speeds are floored at walking pace."""
    return np.maximum(speed_m_s, 1.0) * CARRIER_GHZ * 1e9 / path_loss.SPEED_OF_LIGHT_M_S


def v2i_gain_db(position_m: Floats, shadowing: Floats) -> Floats:
    """Return the gain to a gNB at the origin; `shadowing` is standard normal."""
    distance_m = np.hypot(np.hypot(*position_m.T), _GNB_HEIGHT_M - _VEHICLE_HEIGHT_M)
    equipment_db = _VEHICLE_DBI + _GNB_DBI - _GNB_NOISE_FIGURE_DB
    return equipment_db - path_loss.macro_db(distance_m) + 8 * shadowing


@dataclass(frozen=True)
class Propagation:
    """The V2V channel of one report, on the highway or in town."""

    model: ChannelModel
    urban: bool

    @property
    def decorrelation_m(self) -> float:
        return 10.0 if self.urban else 25.0

    def gain_db(self, offset_m: Floats, same_street: Bools, normals: Floats) -> Floats:
        """Return the gain over `offset_m`, (L, 2), given three standard normals for each link."""
        shadowing, sight, blockage = normals
        distance_m = np.hypot(*offset_m.T)
        if self.model == "tr36885":
            in_sight, along_db = same_street, path_loss.winner_in_sight_db(distance_m, CARRIER_GHZ)
            legs_m = np.abs(offset_m.T)
            # With one very short leg, the corner formula would beat a clear sight.
            across_db = np.maximum(
                path_loss.winner_corner_db(legs_m[0], legs_m[1], CARRIER_GHZ), along_db
            )
        else:
            law = path_loss.urban_in_sight_db if self.urban else path_loss.highway_in_sight_db
            clear = ndtr(sight) <= path_loss.clear_sight_chance(distance_m, self.urban)
            blocked_db = np.where(clear, 0, path_loss.vehicle_blockage_db(distance_m, blockage))
            in_sight, along_db = same_street & clear, law(distance_m, CARRIER_GHZ) + blocked_db
            across_db = path_loss.behind_buildings_db(distance_m, CARRIER_GHZ)
        loss_db = np.where(same_street, along_db, across_db)
        equipment_db = 2 * _VEHICLE_DBI - _VEHICLE_NOISE_FIGURE_DB
        gain_db: Floats = equipment_db - loss_db + np.where(in_sight, 3, 4) * shadowing
        return gain_db
