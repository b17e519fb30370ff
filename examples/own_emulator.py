"""An emulator of your own on the client: a bus drives past a V2V link.

Start `v2xsched serve`, then: python examples/own_emulator.py [URL]
"""

import sys

import numpy as np

from v2xtraffic.client import Client, CueReport, Feedback, VueReport

GNB, SENDER, RECEIVER = np.array([[0, 0], [150, 60], [180, 60]])
NOISE_MW, PACKETS = 10**-10.4, 100
rng = np.random.default_rng(0)


def large_scale_db(a_m: np.ndarray, b_m: np.ndarray) -> float:
    return -128.1 - 37.6 * np.log10(np.linalg.norm(a_m - b_m) / 1000)


def faded_db(mean_db: float) -> np.ndarray:
    return mean_db + 10 * np.log10(rng.exponential(size=PACKETS))


with Client(*sys.argv[1:2], cell="own-emulator") as gnb:
    gnb.configure(outage=0.05)
    grant = None
    for step in range(200):
        bus = np.array([2 * step - 200, 30])
        link_mean_db, bus_mean_db = large_scale_db(SENDER, RECEIVER), large_scale_db(bus, RECEIVER)
        link_db, bus_db = faded_db(link_mean_db), faded_db(bus_mean_db)

        # Transmit on the previous step's grant, before the gNB hears of this channel.
        if grant and grant.vues:
            signal_mw = 10 ** ((grant.vues[0].power_dbm + link_db) / 10)
            harm_mw = NOISE_MW + 10 ** ((grant.cue_power_dbm + bus_db) / 10)
            gnb.feedback(Feedback("car", PACKETS, lost=int((signal_mw < harm_mw).sum())))

        gnb.report(
            CueReport("bus", large_scale_db(bus, GNB), position_m=bus),
            VueReport(
                "car",
                large_scale_db(SENDER, GNB),
                link_gain_db=link_db,
                interference_gain_db={"bus": bus_db},
                link_large_scale_db=link_mean_db,
                interference_large_scale_db={"bus": bus_mean_db},
                position_m=SENDER,
                receiver_position_m=RECEIVER,
            ),
        )
        grant = gnb.schedule().grants[0]

    state = gnb.state()
    print(f"lost {state.lost} of {state.sent} packets: {state.loss_rate:.1%}, against 5%")
    gnb.delete_cell()
