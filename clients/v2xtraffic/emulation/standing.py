"""The `paper` scenario: independent drops of standing vehicles, one for each second."""

import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ..arrays import Floats
from ..radio.paper import Drop, draw_drop
from .options import RunOptions
from .scenario import ID_PREFIX, Channel, Round, Scenario

_DROPS = 100


def paper_scenario(options: RunOptions) -> Scenario:
    cues, vues = (4 if number is None else number for number in (options.cues, options.vues))
    speed_kmh, duration_s = options.speed_kmh or 80, options.duration_s or _DROPS
    drops = math.ceil(duration_s) if math.isfinite(duration_s) else None

    def play(window: int) -> Iterator[Round]:
        for index in islice(count(), drops):
            drop = draw_drop(options.seed, index, cues, vues, speed_kmh, options.fading)
            measured = channel_of(drop, *drop.training_samples(window))
            yield Round(float(index), measured, channel_of(drop, *drop.test_samples()))

    return Scenario(
        name="paper",
        description=f"{drops or 'endless'} drops of {cues} CUEs and {vues} VUEs "
        f"at {speed_kmh:g} km/h, fading by eq. ({options.fading[-1]})",
        play=play,
        round_s=1.0,
        rounds=drops,
        moving=False,
    )


def channel_of(drop: Drop, link: Floats, interference: Floats) -> Channel:
    vues, cues = drop.interference_large_scale.shape
    return Channel(
        cue_ids=[f"{ID_PREFIX}cue-{j}" for j in range(cues)],
        vue_ids=[f"{ID_PREFIX}vue-{s}" for s in range(vues)],
        cue_position_m=drop.cue_position_m,
        transmitter_position_m=drop.transmitter_position_m,
        receiver_position_m=drop.receiver_position_m,
        cue_gain=drop.cue_gain,
        vue_gain=drop.vue_gain,
        cue_fading=np.ones((cues, 1)),
        vue_fading=np.ones((vues, 1)),
        link_large_scale=drop.link_large_scale,
        interference_large_scale=drop.interference_large_scale,
        link=link,
        interference=interference,
        block=drop.seed[1],
    )
