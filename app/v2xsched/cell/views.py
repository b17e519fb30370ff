"""A cell's state and its latest schedule, as documents."""

from typing import Any

import orjson

from ..refusals import NotFound
from .grants import Document
from .state import Cell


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
