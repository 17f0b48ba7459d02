"""The compiled stations against their NumPy twins, on the same samples, in either Python."""

from dataclasses import replace

import numpy as np

from testbed.radio.generations import Generation, Switch
from testbed.radio.modem import fastest, ofdm, stations
from testbed.radio.waveform import Waveform

USUAL = Waveform(
    (2, 2), 1, (3, 3), (2, 2), 1e6, 64, 16, 48, True, 2, 2, 4, 32, "16qam", 12.0, 30.0, 2
)
SHAPES = {
    "lean": {},
    "full": {"sounding_comb": 1, "sounding_repeats": 4},
    "unequal": {
        "users": (3, 1, 2), "streams": 2, "bs_antennas": (9, 4, 6), "user_antennas": (5, 3, 4),
    },
    "ragged comb": {"fft_size": 256, "subcarriers": 201, "cyclic_prefix": 18, "sounding_comb": 4},
    "more teeth than antennas": {"fft_size": 256, "subcarriers": 200, "sounding_comb": 8},
    "smallest": {
        "fft_size": 16, "subcarriers": 16, "cyclic_prefix": 4, "dc_null": False, "sounding_comb": 1,
    },
    "least of all": {
        "users": (1, 1), "bs_antennas": (1, 2), "user_antennas": (1, 1), "fft_size": 16,
        "subcarriers": 8, "cyclic_prefix": 4, "guard_symbols": 1, "sounding_comb": 1,
    },
    "short": {"pilot_symbols": 1, "data_symbols": 5, "modulation": "qpsk", "sounding_repeats": 3},
    "no back-off": {"backoff_db": 0.0, "modulation": "64qam"},
}  # fmt: skip
FAULTS = (
    *("none", "no noise", "noise alone", "zeros", "not finite", "dead antenna", "switched off"),
    *("dc and offset", "late", "oscillators", "sample clock", "wandering phase"),
)
FRAMES = 3


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def switch_for(w, taps, fault):
    """Zero-forcing inside each cell, for combiners that take a user's first antennas."""
    H = np.einsum("ft,trc->frc", ofdm.phasor(np.outer(w.bins, range(len(taps))) / w.fft_size), taps)
    precoders, combiners = [], []
    for cell, (K, N) in enumerate(zip(w.users, w.user_antennas, strict=True)):
        rows = [w.user_rows[user].start + s for user in w.users_of(cell) for s in range(w.streams)]
        V = np.linalg.pinv(H[:, rows, w.tx_slices[cell]])
        V /= np.linalg.norm(V, axis=(1, 2), keepdims=True)
        if fault == "switched off":
            V[::3, :, 0] = V[:, :, 1:] = 0
        precoders.append(V.astype(np.complex64))
        combiners.append(np.tile(np.eye(N, w.streams, dtype=np.complex64), (len(H), K, 1, 1)))
    switch = Switch()
    switch.offer(Generation(0, 1, 0, (), tuple(precoders), tuple(combiners), (), ()))
    return switch


def heard_through(w, taps, sent, fault, rng):
    time = np.arange(sent.shape[1])
    if fault == "oscillators":
        sent[w.tx_slices[1]] *= ofdm.phasor(0.004 / w.fft_size * time)
    heard = sum(tap @ np.roll(sent, delay, axis=1) for delay, tap in enumerate(taps))
    if fault == "sample clock":
        whole, part = np.divmod(time * (1 + 60e-6), 1)
        heard = sum(
            heard[:, (whole.astype(int) + n) % len(time)] * np.sinc(part - n)
            for n in range(-16, 17)
        )
    noise = gaussian(rng, *heard.shape) * np.sqrt(ofdm.noise_power(w, 30)) * (fault != "no noise")
    heard = heard * (fault != "noise alone") + noise
    if fault == "dc and offset":
        heard = heard * ofdm.phasor(0.4 / w.fft_size * time) + (0.3 - 0.2j)
    if fault == "wandering phase":
        heard *= np.exp(0.3j * np.sin(time / (9 * w.symbol_samples)))
    if fault == "not finite":
        heard[0, ::997] = np.nan
    if fault in ("zeros", "dead antenna"):
        heard[: 1 if fault == "dead antenna" else None] = 0
    return np.roll(heard, w.guard_samples // 2 * (fault == "late"), axis=1).astype(np.complex64)


def compare(shape, fault):
    w, rng = replace(USUAL, **SHAPES[shape]), np.random.default_rng(0)
    sender, receiver = fastest.station_types(w)
    assert receiver is not stations.User, "this Python has no Numba"
    taps = gaussian(rng, 3, *w.ports) * np.array([0.8, 0.5, 0.3])[:, None, None]
    for cell in range(w.cells):  # So that 16-QAM gets through.
        for user in set(range(len(w.user_rows))).difference(w.users_of(cell)):
            taps[:, w.user_rows[user], w.tx_slices[cell]] *= 0.05 + (fault == "oscillators") * 0.1
    switch, sent = switch_for(w, taps, fault), []
    for cell in range(w.cells):
        ours, theirs = sender(w, cell, switch), stations.BaseStation(w, cell, switch)
        sent.append(theirs.read(FRAMES * w.frame_samples))
        np.testing.assert_allclose(ours.read(FRAMES * w.frame_samples), sent[-1], atol=2e-6)
        assert ours.scaled_frames == theirs.scaled_frames
    heard = heard_through(w, taps, np.vstack(sent), fault, rng)
    for user, rows in enumerate(w.user_rows):
        kind = ("fixed", "lmmse")[user % 2 if fault != "no noise" else 0]
        ours, theirs = (
            each(w, user, switch, receiver=kind).feed(heard[rows])
            for each in (receiver, stations.User)
        )
        assert len(ours) == FRAMES
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b, noisy=fault != "no noise")


def assert_same(a, b, noisy):
    """To the rounding of single precision, which is all the noise of a channel without any."""
    assert (a.frame, a.detected, a.delay_samples) == (b.frame, b.detected, b.delay_samples)
    np.testing.assert_allclose(a.offset_hz, b.offset_hz, atol=0.01)
    scale = 1 if noisy else np.linalg.norm(b.csi) / np.linalg.norm(a.csi)
    np.testing.assert_allclose(a.csi * scale, b.csi, atol=1e-4 * np.abs(b.csi).max())
    assert (a.report is None) == (b.report is None) == (a.frame == 0)
    if b.report is not None:
        ours, theirs = a.report, b.report
        assert (ours.user, ours.generation, ours.bits) == (theirs.user, 0, theirs.bits)
        assert abs(ours.bit_errors - theirs.bit_errors) <= 1  # A symbol may lie on a boundary.
        np.testing.assert_allclose(ours.sinr, theirs.sinr, rtol=1e-3)
        np.testing.assert_allclose(ours.leakage, theirs.leakage, rtol=1e-3, atol=1e-6)
        np.testing.assert_allclose(ours.symbols, theirs.symbols, rtol=1e-3, atol=1e-3)


if __name__ == "__main__":
    for name in SHAPES:
        for kind in FAULTS if name == "lean" else ("none", "oscillators"):
            compare(name, kind)
