"""From an allocation to a `Schedule` document.

It is built from plain dictionaries: the pydantic models would take longer than the allocation.
"""

from typing import Any

import numpy as np

from ..allocation import Allocation
from ..messages.requests import CellSettings
from ..units import to_db_array, watts_to_dbm
from .state import Cell

Document = dict[str, Any]


def schedule_document(
    cell: Cell, cue_ids: list[str], vue_ids: list[str], allocation: Allocation, with_trace: bool
) -> Document:
    settings = cell.settings
    sharing = _vue_grants(cell, vue_ids, allocation, with_trace)
    power_db, sinr_db = to_db_array([allocation.cue_power_w, allocation.cue_sinr]).tolist()
    capacity_bps = allocation.capacity_bps.tolist()
    grants, unserved = [], []
    for j, (name, served) in enumerate(zip(cue_ids, allocation.cue_served.tolist(), strict=True)):
        if not served:
            unserved.append(_weak_cue(name, cell.cues[name].gain_db, settings))
            continue
        grants.append(
            {
                "rb": cell.cues[name].rb,
                "cue": name,
                # Converting back to dBm may overshoot the limit in the last digit.
                "cue_power_dbm": min(power_db[j] + 30, settings.cue_max_power_dbm),
                "cue_sinr_db": sinr_db[j],
                "capacity_bps": capacity_bps[j],
                "vues": sharing.get(j, ()),
            }
        )
    for s, reason in allocation.unserved_vues.items():
        detail = _why_unserved(cell, cell.vues[vue_ids[s]].margin_db, allocation, s)
        unserved.append({"ue": vue_ids[s], "reason": reason, "detail": detail})
    promise = {"outage": settings.outage, "confidence": settings.confidence}
    return {
        "cell": cell.name,
        "sequence": cell.sequence + 1,
        "method": allocation.method,
        "guarantee": promise if allocation.guaranteed else None,
        "sum_capacity_bps": sum(capacity_bps, 0.0),
        "grants": grants,
        "unserved": unserved,
    }


def _vue_grants(
    cell: Cell, vue_ids: list[str], allocation: Allocation, with_trace: bool
) -> dict[int, list[Document]]:
    """Return the VUEs' grants by the index of their CUE."""
    vues = (allocation.cue_of_vue >= 0).nonzero()[0]
    served = (vues, allocation.cue_of_vue[vues])
    pairs = list(zip(vues.tolist(), served[1].tolist(), strict=True))
    power_dbm = watts_to_dbm(allocation.vue_power_w[vues]).tolist()
    grants: list[Document] = [
        {
            "vue": vue_ids[s],
            "power_dbm": min(power, cell.settings.vue_max_power_dbm),
            "samples": samples,
            "margin_db": cell.vues[vue_ids[s]].margin_db,
        }
        for (s, _), power, samples in zip(
            pairs, power_dbm, allocation.samples[served].tolist(), strict=True
        )
    ]
    if region := allocation.pairs.region:
        columns = np.array([part[served] for part in region])
        columns[:2] = watts_to_dbm(columns[:2])
        for grant, (cue_dbm, vue_dbm, size_w, rank) in zip(grants, columns.T.tolist(), strict=True):
            grant["region"] = {
                "anchor_cue_power_dbm": cue_dbm,
                "anchor_vue_power_dbm": vue_dbm,
                "r_d_w": size_w,
                "rank": int(rank),
            }
    if with_trace and (trace_w := allocation.pairs.trace_w):
        for grant, pair in zip(grants, pairs, strict=True):
            steps = trace_w(*pair).tolist()
            grant["trace"] = [{"cue_power_w": cue, "vue_power_w": vue} for cue, vue in steps]
    return {j: [grant] for (_, j), grant in zip(pairs, grants, strict=True)}


def _weak_cue(name: str, gain_db: float, settings: CellSettings) -> Document:
    alone_db = settings.cue_max_power_dbm + gain_db - settings.effective_noise_dbm
    detail = f"reaches {alone_db:.1f} dB alone, needs {settings.cue_min_sinr_db:.1f} dB"
    return {"ue": name, "reason": "cue_below_threshold", "detail": detail}


def _why_unserved(cell: Cell, margin_db: float, allocation: Allocation, vue: int) -> str:
    samples = allocation.samples[vue][allocation.cue_served].tolist()
    needed = allocation.samples_needed
    match allocation.unserved_vues[vue]:
        case "no_free_block" if not samples:
            return "the cell has no served CUE whose block it could share"
        case "no_free_block":
            return "every block that it could share went to another VUE"
        case "too_few_samples":
            hint = f"; raise window from {cell.settings.window}" * (cell.settings.window < needed)
            return f"has {max(samples)} samples, needs {needed}{hint}"
    detail = "no powers meet both its own threshold and a CUE's"
    if margin_db:
        detail += f", with its margin of {margin_db:.1f} dB"
    if lacking := sum(count < needed for count in samples):
        detail += f"; {lacking} of {len(samples)} CUEs have too few samples with it"
    return detail
