import csv
import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from tests.support.api import cue
from tests.support.processes import ROOT, run_command
from v2xsched.commands import CommandError
from v2xtraffic.client import Client
from v2xtraffic.emulation.air import Outcome, Transmission
from v2xtraffic.emulation.moving import moving_scenario
from v2xtraffic.emulation.options import RunOptions
from v2xtraffic.emulation.run import run
from v2xtraffic.emulation.score import Score
from v2xtraffic.emulation.standing import paper_scenario
from v2xtraffic.emulation.uplink import Uplink
from v2xtraffic.mobility.roads import Highway
from v2xtraffic.output.tables import Table, write_csv

SMALL = RunOptions(cues=3, vues=3, duration_s=3)


def highway(options):
    return moving_scenario("highway", "", Highway(140, options.seed), 3, options)


@pytest.fixture
def summaries(api):
    def summaries(build, *methods, **changes):
        options = replace(SMALL, **changes)
        with Client(api.url, api.cell) as client:
            results = run(client, build(options), options, methods)
        return [result.score.summary() for result in results]

    return summaries


@pytest.mark.parametrize("build", [paper_scenario, highway])
def test_a_seed_repeats_whatever_the_batching_and_the_other_methods(summaries, build):
    (alone,) = summaries(build, batch=False)
    assert summaries(build, "nrra", "HPR", batch=True)[1] == alone
    assert summaries(build, seed=1) != [alone]


def test_a_grant_is_judged_on_what_is_reported_only_later():
    first, second = islice(highway(SMALL).play(3000), 2)
    assert second.measured is first.ahead
    assert not np.isin(first.ahead.link, first.measured.link).any()


def test_reports_can_be_late_lost_and_quantised():
    channels = [each.measured for each in highway(SMALL).play(3000)]
    present = {*channels[0].cue_ids, *channels[0].vue_ids}

    def delivered(**changes):
        uplink = Uplink(replace(SMALL, **changes))
        return [uplink.deliver(channels[n % 2], present) for n in range(100)]

    prompt, late = delivered(), delivered(report_delay_ms=250)
    assert late[:3] == [[], [], []]
    assert (late[3][-1].link_gain_db == prompt[0][-1].link_gain_db).all()
    assert sum(map(len, delivered(report_loss=0.3))) == pytest.approx(0.7 * 600, rel=0.1)
    coarse_db = delivered(quantise_db=2)[0][-1].link_gain_db
    assert (coarse_db % 2 == 0).all()
    assert np.abs(coarse_db - prompt[0][-1].link_gain_db).max() <= 1


def test_leavers_are_removed_even_when_reports_are_late(summaries, api):
    summaries(highway, cues=20, vues=20, report_delay_ms=300, report_loss=0.2, channel="tr37885")
    state = api.state()
    assert len(state["cues"]) + len(state["awaited_cues"]) <= 20
    assert len(state["vues"]) <= 20


@pytest.mark.parametrize("build", [paper_scenario, highway])
@pytest.mark.parametrize("sizes", [{"cues": 0}, {"vues": 0}])
def test_a_cell_with_one_role_only(summaries, build, sizes):
    (summary,) = summaries(build, **sizes)
    assert (summary["measured_outage"], summary["served_share"]) == (None, 0)


def test_a_run_respects_the_cell(summaries, api):
    before = api.configure(outage=0.2, vue_max_power_dbm=10)["settings"]
    assert summaries(highway, "brra", settings={"window": 500})
    assert api.state()["settings"] == before
    assert summaries(paper_scenario)[0]["measured_outage"] > 0.1
    api.report(cue("mine"))
    before = api.state()
    with pytest.raises(CommandError, match="'mine'"):
        summaries(highway)
    assert api.state() == before


def test_the_score_keeps_its_totals_when_its_timeline_is_thinned():
    score = Score(round_s=1)
    for number in range(1000):
        score.add(Outcome([Transmission("v", 5, np.zeros(10), lost=number >= 500)], 1, 1e6))
    time_s, outage, *_ = score.timeline()
    assert (time_s[-1], outage[0], outage[-1], len(time_s)) == (1000, 0, 0.1, 125)
    assert score.summary()["measured_outage"] == 0.05


def test_out_writes_tables_that_add_up_and_a_report(api, tmp_path):
    trace = tmp_path / "<b>town.gz"
    trace.write_bytes((ROOT / "examples/sumo/town.fcd.xml.gz").read_bytes())
    arguments = ["--url", api.url, "--cell", api.cell, "--trace", trace, "--duration=2", "--json"]
    done = run_command(
        "v2xtraffic", "run", *arguments, "--method=hpr", "--method=nrra", "--out", tmp_path
    )
    results = json.loads(done.stdout)["results"]
    assert [each["method"] for each in results] == ["hpr", "nrra"]
    for name in ("steps.csv", "links.csv"):
        rows = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for result in results:
            for column in ("packets_sent", "packets_lost"):
                total = sum(int(row[column]) for row in rows if row["method"] == result["method"])
                assert total == result[column] > 0
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == 5
    assert "&lt;b&gt;town" in page
    assert "<b>" not in page


def test_text_in_a_csv_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "t.csv", Table(["a", "b", "c"], [["=1+1", -2.5, float("nan")]]))
    assert (tmp_path / "t.csv").read_text() == "a,b,c\n'=1+1,-2.5,\n"
