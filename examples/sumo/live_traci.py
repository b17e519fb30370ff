"""SUMO, live through TraCI: each car talks to the one ahead, and each "across" car is a CUE.

pip install eclipse-sumo traci; start `v2xsched serve`; then:
python examples/sumo/live_traci.py [URL]
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import traci

from v2xtraffic.client import Client, CueReport, Feedback, Schedule, VueReport

HERE = Path(__file__).resolve().parent
GNB = (375, 375)
NOISE_MW, PACKETS, MOST_PAIRS = 10**-10.4, 100, 10
rng = np.random.default_rng(0)


def large_scale_db(a_m: np.ndarray, b_m: tuple[float, float] | np.ndarray = (0, 0)) -> float:
    return -128.1 - 37.6 * math.log10(max(math.dist(a_m, b_m), 3) / 1000)


def measure(sender: str, receiver: str, cues: list[str], at: dict[str, np.ndarray]) -> VueReport:
    """Replace this with your own channel model."""
    means_db = {name: large_scale_db(at[name], at[receiver]) for name in (sender, *cues)}
    samples_db = {
        name: mean_db + 10 * np.log10(rng.exponential(size=PACKETS))
        for name, mean_db in means_db.items()
    }
    return VueReport(
        f"{sender}>{receiver}",
        large_scale_db(at[sender]),
        samples_db.pop(sender),
        samples_db,
        link_large_scale_db=means_db.pop(sender),
        interference_large_scale_db=means_db,
        position_m=at[sender],
        receiver_position_m=at[receiver],
    )


def transmit(schedule: Schedule, channels: dict[str, VueReport]) -> list[Feedback]:
    feedback = []
    for grant in schedule.grants:
        for vue in grant.vues:
            now = channels.get(vue.vue)
            if now and grant.cue in now.interference_gain_db:
                signal_mw = 10 ** ((vue.power_dbm + now.link_gain_db) / 10)
                harm_mw = 10 ** ((grant.cue_power_dbm + now.interference_gain_db[grant.cue]) / 10)
                lost = int((signal_mw < NOISE_MW + harm_mw).sum())
                feedback.append(Feedback(vue.vue, PACKETS, lost))
    return feedback


def drive(gnb: Client) -> None:
    schedule, known = gnb.schedule(), set()
    traci.simulationStep(60)
    for _ in range(300):
        traci.simulationStep()
        vehicles = traci.vehicle.getIDList()
        at = {name: np.subtract(traci.vehicle.getPosition(name), GNB) for name in vehicles}
        cues = [name for name in vehicles if name.startswith("across")]
        leaders = {name: traci.vehicle.getLeader(name, 50) for name in vehicles if name not in cues}
        pairs = [(name, ahead[0]) for name, ahead in leaders.items() if ahead and ahead[1] < 50]
        reports = [measure(*pair, cues, at) for pair in pairs[:MOST_PAIRS]]

        gnb.feedback(*transmit(schedule, {report.vue: report for report in reports}))
        present = {*cues, *(report.vue for report in reports)}
        for name in known - present:
            gnb.remove(name)
        known = present
        gnb.report(*(CueReport(c, large_scale_db(at[c]), position_m=at[c]) for c in cues), *reports)
        schedule = gnb.schedule()


with tempfile.TemporaryDirectory() as folder, Client(*sys.argv[1:2], cell="sumo") as gnb:
    gnb.configure()
    network = f"{folder}/town.net.xml"
    subprocess.run([HERE / "make-network.sh", network], check=True)
    routes = str(HERE / "town.rou.xml")
    traci.start(["sumo", "-n", network, "-r", routes, "--step-length=0.1", "--no-step-log"])
    try:
        drive(gnb)
        state = gnb.state()
        print(f"lost {state.lost} of {state.sent} packets: {state.loss_rate:.1%}, against 5%")
    finally:
        traci.close()
        gnb.delete_cell()
