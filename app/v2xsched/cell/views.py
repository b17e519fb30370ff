"""What can be read from a cell without changing it."""

from typing import Any

import numpy as np
import orjson

from ..allocation.problem import Floats
from ..messages.responses import PairView, Schedule
from ..refusals import NotFound
from ..units import dbm_to_watts, from_db, from_db_array, to_db_array
from .grants import Document
from .state import Cell

_BOUNDARY_POINTS = 64
_BOUNDARY_OVERHANG_DB = 20


def _losses(sent: int, lost: int) -> Document:
    return {"sent": sent, "lost": lost, "loss_rate": lost / sent if sent else None}


def cell_state(cell: Cell) -> Document:
    """Return a `CellState` document."""
    return {
        "cell": cell.name,
        "settings": cell.settings.model_dump() | {"noise_dbm": cell.settings.effective_noise_dbm},
        "sequence": cell.sequence,
        "cues": [
            {"cue": name, "rb": cue.rb, "gain_to_gnb_db": cue.gain_db, "position_m": cue.position_m}
            for name, cue in sorted(cell.cues.items())
        ],
        "vues": [
            {
                "vue": name,
                "gain_to_gnb_db": vue.gain_db,
                "samples": vue.window.filled,
                "window_fill": vue.window.filled / vue.window.size,
                "block": vue.block,
                "margin_db": vue.margin_db,
                "position_m": vue.position_m,
                "receiver_position_m": vue.receiver_position_m,
                **_losses(vue.sent, vue.lost),
            }
            for name, vue in sorted(cell.vues.items())
        ],
        "awaited_cues": sorted(cell.last_heard_s.keys() - cell.cues.keys() - cell.vues.keys()),
        "sample_bytes": cell.sample_bytes,
        **_losses(cell.sent, cell.lost),
    }


def latest_schedule(cell: Cell, vehicle: str | None = None) -> bytes:
    """Return the latest `Schedule` as JSON, narrowed to one vehicle if it is named."""
    if cell.latest_schedule is None:
        raise NotFound(f"cell {cell.name!r} has no schedule yet", "POST /schedule makes one.")
    if vehicle is None:
        return cell.latest_schedule
    schedule: dict[str, Any] = orjson.loads(cell.latest_schedule)
    schedule["unserved"] = [entry for entry in schedule["unserved"] if entry["ue"] == vehicle]
    schedule["grants"] = [
        grant
        for grant in schedule["grants"]
        if vehicle in (grant["cue"], *(sharer["vue"] for sharer in grant["vues"]))
    ]
    if not schedule["grants"] and not schedule["unserved"]:
        mend = "Check the id; a vehicle appears in the first schedule after its first report."
        raise NotFound(f"it is not in schedule {cell.sequence}", mend, field="ue", vehicle=vehicle)
    return orjson.dumps(schedule)


def pair_view(cell: Cell, cue: str, vue: str, points: int) -> PairView:
    for field, name, members in (("cue", cue, cell.cues), ("vue", vue, cell.vues)):
        if name not in members:
            mend = f"GET /cells/{cell.name} lists its vehicles."
            raise NotFound(f"the cell has no such {field.upper()}", mend, field=field, vehicle=name)
    channel = cell.vues[vue].window.channel([cue], min_sinr=1.0)
    link, interference, _ = channel.joint_samples()
    measured = ~np.isnan(link)
    link, interference = link[measured] / channel.per_threshold, interference[measured]
    shown = np.linspace(0, link.size - 1, min(points, link.size)).astype(int)

    boundary_db, outside = [], None
    if link.size and (line := _boundary_line(cell, cue, vue)):
        slope, intercept = line
        outside = int(np.count_nonzero(link < intercept + slope * interference))
        least_db, greatest_db = to_db_array([interference.min(), interference.max()])
        overhang_db = _BOUNDARY_OVERHANG_DB
        edge = from_db_array(
            np.linspace(least_db - overhang_db, greatest_db + overhang_db, _BOUNDARY_POINTS)
        )
        boundary_db = _rounded_db(np.stack([intercept + slope * edge, edge], axis=1))
    return PairView(
        cue=cue,
        vue=vue,
        samples=link.size,
        link_gain_db=_rounded_db(link[shown]),
        interference_gain_db=_rounded_db(interference[shown]),
        sequence=cell.sequence,
        boundary_db=boundary_db,
        samples_outside=outside,
    )


def _rounded_db(gains: Floats) -> Any:
    return to_db_array(gains).round(3).tolist()


def _boundary_line(cell: Cell, cue: str, vue: str) -> tuple[float, float] | None:
    """Return the slope and intercept of the least safe g_d against g_i, if the two share."""
    if cell.latest_schedule is None:
        return None
    for grant in Schedule.model_validate_json(cell.latest_schedule).grants:
        for sharer in grant.vues:
            if (grant.cue, sharer.vue) != (cue, vue):
                continue
            cue_dbm, vue_dbm = grant.cue_power_dbm, sharer.power_dbm
            size_w = dbm_to_watts(cell.settings.effective_noise_dbm)
            if region := sharer.region:
                cue_dbm, vue_dbm = region.anchor_cue_power_dbm, region.anchor_vue_power_dbm
                size_w = region.r_d_w
            threshold = from_db(cell.settings.vue_min_sinr_db + sharer.margin_db)
            per_watt = threshold / dbm_to_watts(vue_dbm)
            return per_watt * dbm_to_watts(cue_dbm), per_watt * size_w
    return None
