"""A front end of your own. Start ``iaibc serve --rig smallest``, then run this.

Usage: python examples/own_front_end.py [RIG]
"""

import sys

import numpy as np

import iaibc
from testbed.bridge import Client
from testbed.config import load_rig

rig = load_rig(sys.argv[1] if len(sys.argv) > 1 else "smallest")
rng = np.random.default_rng(0)

with Client(rig) as client:
    for generation in range(3):
        H = iaibc.rayleigh(rig.network, rig.ofdm.subcarriers, rng)  # Your sounder goes here.
        client.send_csi(generation, H)
        answer = client.wait_for(generation, timeout_s=30)
        if answer is None:
            sys.exit("No answer. Is iaibc serve running, with the same rig?")
        rates = iaibc.user_rates(
            H, rig.network, answer.precoders, answer.combiners, rig.design.snr_db
        )
        print(f"Generation {answer.number}: {rates.sum(axis=-1).mean():.2f} bit/s/Hz")
