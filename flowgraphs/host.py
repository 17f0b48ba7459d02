"""What the blocks of one flowgraph share, and how the flowgraph begins and ends."""

from __future__ import annotations

import atexit
import gc
import json
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, Protocol

from flowgraphs import timing
from flowgraphs.pacing import Bursts, Lockstep, Pacer
from flowgraphs.turns import Turns
from testbed.radio import messages
from testbed.radio.emulator.outages import Outages
from testbed.radio.generations import Switch
from testbed.radio.payload.traffic import DataSettings, Traffic
from testbed.radio.waveform import Waveform

EVENTS = "IAIBC_EVENTS_FD"
"""Names the pipe on which ``iaibc flowgraph`` takes one JSON object a line."""

_STOP_S = 0.4
_MOST_PATIENCE_S = 0.012  # A user that waits takes no samples, and its buffers must hold them.
_KEPT_BYTES = 30 * 2**20


class Client(Protocol):
    """The block that talks to the server."""

    def join(self) -> None:
        """Wait for the server's first word."""

    def listen(self) -> None:
        """Take generations from now on."""

    def alias_pmt(self) -> Any:
        """Its name in a list of a message port's subscribers."""

    def send_estimate(self, frame: bytes, number: int) -> None:
        """Send a user's estimate for this generation."""

    def send_report(self, frame: bytes, user: int) -> None:
        """Send a user's report."""


class Host:
    """This process's part of a rig. In Companion it is the Rig block.

    Args:
        waveform: the fields of a ``Waveform``, which must be the server's.
        interval_frames: from one burst to the next, on radios and emulated.
        advance_s: with radios, how long before its time a burst is made at the latest.
        alone: other hosts run other nodes of the rig.
        frames: end after each user has measured this many; without users, after this many
            generations. 0 runs on.
        data: the fields of a ``DataSettings``, to carry more than the test sequence.

    Attributes:
        drops: what went wrong, by cause.
        counters: functions that give more such counts.
        users: the numbers of the users on this host.
        turns: the lock that they share.
        outages: what the emulated channel switches off.
        traffic: the data of the stations on this host.
    """

    def __init__(
        self,
        waveform: dict[str, Any],
        interval_frames: int = 1,
        advance_s: float = 0.04,
        alone: bool = False,
        frames: int = 0,
        data: dict[str, Any] | None = None,
    ) -> None:
        # The fingerprint tells 30 from 30.0.
        reals = {key: float(waveform[key]) for key in waveform if key.endswith(("_hz", "_db"))}
        self.waveform = Waveform.from_json(json.dumps({**waveform, **reals}))
        self.interval_frames, self.frames = interval_frames, frames
        self.switch, self.session = Switch(alone), messages.new_id()
        self.drops: Counter[str] = Counter()
        self.counters: list[Callable[[], dict[str, int]]] = [lambda: {"late": self.switch.late}]
        self.pacer, self.outages = Pacer(), Outages(self.waveform, interval_frames)
        self.users: set[int] = set()
        patience_s = min(interval_frames * self.waveform.frame_s / 4, _MOST_PATIENCE_S)
        self.turns = Turns(self.users, patience_s)
        self.radios: list[timing.Tunable] = []
        self.server: Client | None = None
        self._advance_s, self._alone = advance_s, alone
        self._top: Any = None
        self._ending, self._telling = threading.Lock(), threading.Lock()
        self._events = int(os.environ.get(EVENTS, -1))
        self.traffic = Traffic(self.waveform, DataSettings(**data or {}))
        atexit.register(self.traffic.close)

    def prepare(self, top_block: Any) -> None:
        """Call before ``start``: waits for the server, and sets the radios' time and frequency."""
        try:
            if self.server is not None:
                self.server.join()
            if self.radios:
                self._prepare_radios()
            elif self.server is not None:
                self.pacer = Lockstep(self.interval_frames)
        except KeyboardInterrupt:
            self._exit(130)
        except RuntimeError as error:  # Which is also what the drivers raise.
            self.refuse(str(error))
        self._top = top_block
        if self.server is not None:
            self.server.listen()

    def tune(self, radios: list[timing.Tunable]) -> None:
        """Tune between two bursts. Phases jump, so no payload goes out until the next sounding."""
        with self.pacer.paused:
            timing.tune(radios, self.now_s, 2 * self._advance_s + self.waveform.frame_s)
            self.switch.forget(int(self.now_s() / self.waveform.frame_s) + 1)

    def now_s(self) -> float:
        """The time on the radios' shared clock."""
        return timing.timed(self.radios)[0].now_s()

    def require_prepared(self) -> None:
        """Refuse to start a flowgraph that has a server or radios, and has not prepared them."""
        if self._top is None and (self.server is not None or self.radios):
            self.refuse("Add a Python Snippet in Main - After Init: self.rig.prepare(self)")

    def keep_to_core(self) -> None:
        """With radios, tie the calling thread to the last core that this process may use.

        Python's threads take turns anyway, and passing the turn between cores takes a third of
        their time. The drivers' threads stay free, and so do flowgraphs that may share a machine.
        """
        if self.radios and not self._alone and hasattr(os, "sched_setaffinity"):
            with suppress(OSError):
                os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

    def tell(self, **event: Any) -> None:
        """Pass news to ``iaibc flowgraph``, if that started this process, and end if it is gone."""
        if self._events >= 0:
            try:
                with self._telling, open(self._events, "w", closefd=False) as pipe:
                    pipe.write(json.dumps(event) + "\n")
            except BrokenPipeError:
                self._events = -1
                self.end(1)

    def tell_drops(self) -> None:
        """Pass on all counts so far."""
        counts = [dict(self.drops), *(counter() for counter in self.counters)]
        self.tell(drops=sum(map(Counter, counts), Counter()), transfers=self.traffic.transfers())

    def end(self, code: int, reason: str = "") -> None:
        """From any thread: stop the flowgraph, and end the process with this exit code."""
        if self._ending.acquire(blocking=False):
            self._explain(reason)
            # Not a daemon, so that the main thread cannot exit with 0 before it.
            threading.Thread(target=self._stop, args=[code], daemon=False).start()

    def refuse(self, reason: str) -> NoReturn:
        """End at once, for a mistake that shows before the flowgraph has started."""
        self._explain(reason)
        self._exit(2)

    def _prepare_radios(self) -> None:
        gc.freeze()  # A full collection of all that GNU Radio has imported makes a burst late.
        sys.setswitchinterval(0.0005)  # So does the usual wait of 5 ms for the interpreter.
        bytes(_KEPT_BYTES)  # Once glibc has freed so much, it keeps arrays' pages for the next.
        timing.synchronise(timing.timed(self.radios), self._alone)
        self.tune(self.radios)
        self.pacer = Bursts(
            self.waveform.frame_s, self.interval_frames, self._advance_s, self.now_s
        )
        self.counters.append(lambda: {"skipped_bursts": self.pacer.skipped})

    def _explain(self, reason: str) -> None:
        if reason and self._events >= 0:
            self.tell(error=reason)
        elif reason:
            print(f"Error: {reason}", file=sys.stderr)

    def _stop(self, code: int) -> None:
        try:
            self.tell_drops()
            if self._top is not None:
                self._top.stop()
                # It ends when all blocks have stopped, unless it runs a window.
                threading.main_thread().join(_STOP_S)
        finally:
            self._exit(code)

    def _exit(self, code: int) -> NoReturn:
        with suppress(OSError):
            sys.stdout.flush()
        self.traffic.close()
        os._exit(code)
