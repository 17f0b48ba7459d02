"""The stations that a flowgraph uses: compiled where its Python has Numba, else NumPy's."""

from __future__ import annotations

import os
import threading
from functools import lru_cache

import numpy as np

from testbed.radio.drops import log
from testbed.radio.generations import Generation, Switch
from testbed.radio.modem import stations
from testbed.radio.waveform import Waveform

_NOTICE = "Compiling the modem. This takes some seconds, once: it is cached on disk."
_NOTICE_AFTER_S = 3


@lru_cache(maxsize=8)
def station_types(waveform: Waveform) -> tuple[type[stations.BaseStation], type[stations.User]]:
    """The classes to use. Whatever must be compiled or loaded for them has been."""
    plain = stations.BaseStation, stations.User
    if waveform.fft_size.bit_count() != 1 or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return plain
    notice = threading.Timer(_NOTICE_AFTER_S, log.warning, [_NOTICE])
    notice.start()
    try:
        from testbed.radio.modem.kernels.stations import BaseStation, User  # noqa: PLC0415

        _rehearse(waveform, BaseStation, User)
    except Exception as error:  # A Numba that was built for another NumPy fails in many ways.
        if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
            log.warning("The modem runs in NumPy, since this Python's Numba failed: %.300r", error)
        return plain
    finally:
        notice.cancel()
    return BaseStation, User


def _rehearse(w: Waveform, sender: type[stations.BaseStation], user: type[stations.User]) -> None:
    """One frame through every kernel, so that none is compiled while a burst waits."""
    cells = list(zip(w.users, w.bs_antennas, w.user_antennas, strict=True))
    precoders = tuple(np.ones((w.subcarriers, M, K * w.streams)) for K, M, _ in cells)
    combiners = tuple(np.ones((w.subcarriers, K, N, w.streams)) for K, _, N in cells)
    switch = Switch()
    switch.offer(Generation(0, 0, 0, (), precoders, combiners, (), ()))
    sent = sender(w, 0, switch).read(w.frame_samples)
    user(w, 0, switch, receiver="lmmse").feed(sent[[0] * w.user_antennas[0]])
