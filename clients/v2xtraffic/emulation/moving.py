"""Scenarios of moving vehicles: traffic and roles in, one channel for each interval out."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from v2xsched.units import from_db_array

from ..mobility.base import Mobility, Traffic
from ..radio.fading import LinkProcesses
from ..radio.propagation import V2I_DECORRELATION_M, Propagation, doppler_hz, v2i_gain_db
from .options import RunOptions
from .roles import Roles, role_id
from .scenario import Channel, Round, Scenario

SAMPLE_S = 1e-3
_VEHICLES_OF_EACH_ROLE = 20
_SETTINGS = {"cue_max_power_dbm": 23, "vue_max_power_dbm": 23, "bandwidth_hz": 1e6}


def moving_scenario(
    name: str, place: str, mobility: Mobility, duration_s: float, options: RunOptions
) -> Scenario:
    round_s = options.interval_ms * SAMPLE_S
    rounds = max(round(duration_s / round_s), 1) if math.isfinite(duration_s) else None
    cues, vues = (_VEHICLES_OF_EACH_ROLE if n is None else n for n in (options.cues, options.vues))

    def play(_window: int) -> Iterator[Round]:
        air = _Air(mobility, cues, vues, options)
        channels = map(air.channel, mobility.play(round_s))
        for step, (measured, ahead) in enumerate(islice(pairwise(channels), rounds), start=1):
            yield Round(step * round_s, measured, ahead)

    return Scenario(
        name=name,
        description=f"{f'{duration_s:g} s' if rounds else 'endless traffic'} {place}, up to "
        f"{cues} CUEs and {vues} VUEs, TR {options.channel[2:4]}.885 channel",
        play=play,
        round_s=round_s,
        rounds=rounds,
        moving=True,
        settings=_SETTINGS,
    )


class _Air:
    """Positions and large-scale gains hold for one interval; fading moves with every sample."""

    def __init__(self, mobility: Mobility, cues: int, vues: int, options: RunOptions) -> None:
        roles_rng, v2v_rng, v2i_rng = np.random.default_rng([options.seed, 1]).spawn(3)
        self._mobility, self._samples = mobility, options.interval_ms
        self._propagation = Propagation(options.channel, mobility.urban)
        self._roles = Roles(cues, vues, mobility, roles_rng)
        self._v2v, self._v2i = LinkProcesses(v2v_rng), LinkProcesses(v2i_rng)

    def channel(self, traffic: Traffic) -> Channel:
        self._roles.update(traffic)
        cues, pairs = self._roles.cues, self._roles.pairs
        row_of = {vehicle: row for row, vehicle in enumerate(traffic.ids)}
        cue_rows = np.array([row_of[vehicle] for vehicle in cues], dtype=int)
        pair_rows = np.array([(row_of[a], row_of[b]) for a, b in pairs], dtype=int).reshape(-1, 2)
        position_m, speed_m_s = traffic.position_m, np.hypot(*traffic.velocity_m_s.T)
        moved_m = speed_m_s * self._samples * SAMPLE_S

        uplinks = np.concatenate([cue_rows, pair_rows[:, 0]])
        self._v2i.keep([*cues, *pairs])
        shadowing = self._v2i.slow(moved_m[uplinks], V2I_DECORRELATION_M)[0]
        to_gnb = from_db_array(v2i_gain_db(position_m[uplinks], shadowing))
        gnb_fading = self._v2i.fading_power(doppler_hz(speed_m_s[uplinks]), self._samples, SAMPLE_S)

        # For each receiver: its own transmitter, then every CUE.
        shape = (len(pairs), 1 + len(cues))
        senders = np.hstack([pair_rows[:, :1], np.tile(cue_rows, (len(pairs), 1))]).ravel()
        receivers = np.repeat(pair_rows[:, 1], shape[1])
        self._v2v.keep([(pair, sender) for pair in pairs for sender in (None, *cues)])
        gain_db = self._propagation.gain_db(
            position_m[senders] - position_m[receivers],
            self._mobility.same_street(position_m[senders], position_m[receivers]),
            self._v2v.slow(
                moved_m[senders] + moved_m[receivers], self._propagation.decorrelation_m
            ),
        )
        large_scale = from_db_array(gain_db).reshape(shape)
        faster_m_s = np.maximum(speed_m_s[senders], speed_m_s[receivers])
        fading = self._v2v.fading_power(doppler_hz(faster_m_s), self._samples, SAMPLE_S)
        gains = large_scale[..., None] * fading.reshape(*shape, self._samples)
        return Channel(
            cue_ids=[role_id("cue", vehicle) for vehicle in cues],
            vue_ids=[role_id("vue", *pair) for pair in pairs],
            cue_position_m=position_m[cue_rows],
            transmitter_position_m=position_m[pair_rows[:, 0]],
            receiver_position_m=position_m[pair_rows[:, 1]],
            cue_gain=to_gnb[: len(cues)],
            vue_gain=to_gnb[len(cues) :],
            cue_fading=gnb_fading[: len(cues)],
            vue_fading=gnb_fading[len(cues) :],
            link_large_scale=large_scale[:, 0],
            interference_large_scale=large_scale[:, 1:],
            link=gains[:, 0],
            interference=gains[:, 1:],
        )
