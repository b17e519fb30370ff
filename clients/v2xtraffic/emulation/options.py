"""What a run is asked to do."""

from dataclasses import dataclass, field
from typing import Any

from ..radio.estimated import FadingLaw
from ..radio.propagation import ChannelModel


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """None leaves a choice to the scenario."""

    seed: int = 0
    duration_s: float | None = None  # Infinite: until interrupted.
    cues: int | None = None
    vues: int | None = None
    speed_kmh: float | None = None
    fading: FadingLaw = "eq4"
    channel: ChannelModel = "tr36885"
    interval_ms: int = 100
    realtime: bool = False
    batch: bool | None = None
    feedback: bool = True
    large_scale: bool = True
    report_delay_ms: float = 0
    report_loss: float = 0
    quantise_db: float = 0
    settings: dict[str, Any] = field(default_factory=dict)  # The cell's, for this run.
