"""The promises, kept over HTTP against a real server."""

import numpy as np
import pytest

from tests.support.processes import ROOT, shared_data
from v2xsched.allocation import Constraints
from v2xtraffic.client import Client, CueReport, Feedback, VueReport
from v2xtraffic.emulation.moving import moving_scenario
from v2xtraffic.emulation.options import RunOptions
from v2xtraffic.emulation.run import run
from v2xtraffic.emulation.standing import channel_of
from v2xtraffic.emulation.uplink import Uplink
from v2xtraffic.mobility.roads import Highway, Urban
from v2xtraffic.mobility.traces import open_trace
from v2xtraffic.radio.estimated import exact_outage
from v2xtraffic.radio.paper import draw_drop
from v2xtraffic.study.oracle import oracle


@pytest.fixture
def client(api):
    with Client(api.url, api.cell) as own:
        yield own


def watts(dbm):
    return np.float64(10 ** (dbm / 10 - 3))


def test_hpr_is_near_the_oracle_and_keeps_its_promise(client):
    limits, uplink, drops = Constraints(), Uplink(RunOptions()), 300
    ours, best, broken = np.zeros(3), np.zeros(3), 0
    for index in range(drops):
        drop = draw_drop(7, index)
        channel = channel_of(drop, *drop.training_samples(3000))
        client.report(*uplink.deliver(channel, {*channel.cue_ids, *channel.vue_ids}))
        schedule = client.schedule()
        shared = [grant for grant in schedule.grants if grant.vues]
        ours += schedule.sum_capacity_bps, sum(each.capacity_bps for each in shared), len(shared)
        ideal = oracle(drop, limits)
        paired = ideal.cue_of_vue[ideal.cue_of_vue >= 0]
        best += ideal.capacity_bps.sum(), ideal.capacity_bps[paired].sum(), paired.size
        outages = []
        for grant in shared:
            s, j = channel.vue_ids.index(grant.vues[0].vue), channel.cue_ids.index(grant.cue)
            powers = watts(grant.cue_power_dbm), watts(grant.vues[0].power_dbm)
            outages.append(
                exact_outage(drop.link[s], drop.interference[s, j], *powers, limits.noise_w, 1)
            )
        broken += max(outages, default=0) > 0.05
    print("capacity, paired capacity, served:", ours / best, "broken:", broken / drops)
    assert (ours / best >= 0.98).all()
    assert broken / drops <= 0.05


def measured_gains_db(link, interferer):
    power_dbm = np.genfromtxt(shared_data("measured-rssi.csv"), delimiter=",", skip_header=1)
    return power_dbm[:, [link, interferer]].T - 20


def losses(grant, link_db, interference_db):
    """Return whether each jointly measured sample is in outage."""
    harm_w = watts(-104) + watts(grant.cue_power_dbm + interference_db)
    sinr = watts(grant.vues[0].power_dbm + link_db) / harm_w
    return sinr[~np.isnan(sinr)] < 1


ACCESS_POINTS = [(a, b) for a in range(1, 5) for b in range(1, 5) if a != b]


@pytest.mark.parametrize("columns", ACCESS_POINTS)
def test_a_random_half_of_measured_data_predicts_the_other(api, columns):
    gains_db, outages = measured_gains_db(*columns), []
    with Client(api.url, api.cell, encoding="json") as client:
        for seed in range(20):
            shuffled_db = np.random.default_rng(seed).permutation(gains_db, axis=1)
            (link_db, interference_db), held_out_db = np.array_split(shuffled_db, 2, axis=1)
            client.report(
                CueReport("c", -60),
                VueReport("v", -120, link_db, {"c": interference_db}, block=seed),
            )
            outages.append(losses(client.schedule().grants[0], *held_out_db).mean())
    print("outage:", np.mean(outages))
    assert 0.01 < np.mean(outages) <= 0.05


@pytest.mark.parametrize("rows", [10, 50])
@pytest.mark.parametrize("columns", ACCESS_POINTS)
def test_measured_data_in_time_order_with_feedback(client, columns, rows):
    gains_db = measured_gains_db(*columns)
    client.report(CueReport("c", -60), VueReport("v", -120))
    for start in range(0, gains_db.shape[1], rows):
        link_db, interference_db = gains_db[:, start : start + rows]
        grant = client.schedule().grants[0]
        if grant.vues:
            lost = losses(grant, link_db, interference_db)
            client.feedback(Feedback("v", lost.size, lost.sum()))
        client.report(VueReport("v", None, link_db, {"c": interference_db}))
    state, measured = client.state(), np.isfinite(gains_db).all(axis=0).sum()
    print("outage:", state.loss_rate, "sent:", state.sent, "of", measured)
    assert state.loss_rate <= 0.05
    assert state.sent > 0.7 * measured


@pytest.mark.parametrize("outage", [0.05, 0.01])
@pytest.mark.parametrize("place", [30, 80, 140, "urban", "trace"])
def test_the_closed_loop_holds_on_moving_traffic(client, place, outage):
    options = RunOptions(seed=3, settings={"outage": outage})
    with open_trace(ROOT / "examples/sumo/town.fcd.xml.gz") as trace:
        mobility = {"urban": Urban(60, 3), "trace": trace}.get(place) or Highway(place, 3)
        (result,) = run(client, moving_scenario("", "", mobility, 15, options), options)
    summary = result.summary()
    assert 0.2 * outage < summary["measured_outage"] <= outage
    assert summary["served_share"] > 0.6
    assert min(summary["mean_cues"], summary["mean_vues"]) > 18
    assert client.state().loss_rate == summary["measured_outage"]
