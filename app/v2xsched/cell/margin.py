"""The closed loop: a margin in dB on each VUE's SINR threshold, driven by its losses."""

from ..messages.requests import CellSettings, Feedback

# The loop aims under β, so that the losses that build a margin are paid back.
TARGET_SHARE_OF_OUTAGE = 0.8
# A larger feedback counts as this many packets, or one move would overshoot.
MOST_PACKETS_WEIGHED = 100
# Decay forgives losses, and a stricter target can afford to forgive fewer.
DECAY_DB_PER_OUTAGE = 5


def after_feedback(margin_db: float, feedback: Feedback, settings: CellSettings) -> float:
    """Move by one step for each packet lost beyond the target, and back for each one fewer."""
    excess_losses = feedback.lost - TARGET_SHARE_OF_OUTAGE * settings.outage * feedback.sent
    move_db = settings.margin_step_db * excess_losses / max(feedback.sent / MOST_PACKETS_WEIGHED, 1)
    return min(max(margin_db + move_db, 0.0), settings.margin_max_db)


def after_going_unserved(margin_db: float, settings: CellSettings) -> float:
    """An unserved VUE gives no feedback, so without decay its margin could lock it out."""
    decay_db = settings.margin_decay_db
    if decay_db is None:
        decay_db = DECAY_DB_PER_OUTAGE * settings.outage
    return max(margin_db - decay_db, 0.0)
