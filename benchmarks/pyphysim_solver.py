"""Run by the interpreter that has pyphysim: its max-SINR on channels [n, 45, 21] at an SNR in dB.

Prints the seconds a channel and the mean sum rate.
"""

import sys
import time

import numpy as np
from pyphysim.channels.multiuser import MultiUserChannelMatrix
from pyphysim.ia.algorithms import MaxSinrIASolver

channels, snr_db = np.load(sys.argv[1]), float(sys.argv[2])
seconds, rates = [], []
for H in channels:
    # Nine links, each base station repeated for its three users.
    links = MultiUserChannelMatrix()
    repeated = H.reshape(45, 3, 7).repeat(3, axis=1).reshape(45, 63)
    links.init_from_channel_matrix(repeated, np.full(9, 5), np.full(9, 7), 9)
    links.noise_var = 10 ** (-snr_db / 10)
    solver = MaxSinrIASolver(links)
    started = time.perf_counter()
    solver.solve(1, 1 / 3)
    seconds.append(time.perf_counter() - started)
    rates.append(solver.calc_sum_capacity())
print(np.median(seconds), np.mean(rates))
