"""The closed loop: a margin in dB on each VUE's SINR threshold, driven by its losses."""

from ..messages.requests import CellSettings, Feedback

# The loop aims under β, so that the losses that build a margin are paid back.
TARGET_SHARE_OF_OUTAGE = 0.8
FULL_WEIGHT_PACKETS = 100


def after_feedback(margin_db: float, feedback: Feedback, settings: CellSettings) -> float:
    """Move by step·(lost/sent - target), weighed down for fewer than 100 packets."""
    excess_losses = feedback.lost - TARGET_SHARE_OF_OUTAGE * settings.outage * feedback.sent
    move_db = settings.margin_step_db * excess_losses / max(feedback.sent, FULL_WEIGHT_PACKETS)
    return min(max(margin_db + move_db, 0.0), settings.margin_max_db)


def after_going_unserved(margin_db: float, settings: CellSettings) -> float:
    """An unserved VUE gives no feedback, so without decay its margin could lock it out."""
    return max(margin_db - settings.margin_decay_db, 0.0)
