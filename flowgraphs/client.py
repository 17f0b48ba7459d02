"""The block that talks to ``iaibc serve``.

The stock ZeroMQ blocks would carry the messages, but they cannot encrypt, cannot tell that the
server has gone, and hang at shutdown when it has.
"""

from __future__ import annotations

import base64
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any

import pmt
from gnuradio import gr

from flowgraphs.base import FEEDBACK, guarded
from flowgraphs.host import Host
from testbed.radio import wire
from testbed.radio.answers import Answers
from testbed.radio.connection import Connection
from testbed.radio.generations import Collector, Generation
from testbed.radio.keys import Unusable
from testbed.radio.payload.traffic import missing

_TICK_S = 0.1
_GRACE_FRAMES = 3  # The end of a run waits this long for a user, who may have fallen silent.


class ServerClient(gr.basic_block):  # type: ignore[misc]
    """Sends the users' feedback, and gives whole generations to the host's switch.

    Args:
        host: the rig.
        feedback: the server's endpoint for estimates and reports.
        publish: its endpoint for beamformers.
        keys: a folder of CURVE keys, or "".
        timeout_s: how long to wait for the server, and then for each generation that can be used.
    """

    def __init__(
        self, host: Host, feedback: str, publish: str, keys: str = "", timeout_s: float = 60
    ) -> None:
        gr.basic_block.__init__(self, "iaibc server", None, None)
        self.message_port_register_in(FEEDBACK)
        self.set_msg_handler(FEEDBACK, self.forward)
        self.host, host.server = host, self
        self._publish, self._timeout_s = publish, timeout_s
        self._measured: Counter[int] = Counter()
        self._generations = self._hangups = 0
        self._stopped, self._sending = False, threading.Lock()
        collector, folder = Collector(host.waveform), Path(keys) if keys else None
        host.counters.append(lambda: dict(collector.drops))
        try:
            self._connection = Connection(collector, host.session, feedback, publish, folder, True)
        except Unusable as error:
            host.refuse(str(error))
        self._answers = Answers(self._connection, host.switch, timeout_s, self._use)

    def join(self) -> None:
        """Wait for the server's first word. Nothing is sent on the air before it."""
        print(f"Waiting for the server at {self._publish}", file=sys.stderr, flush=True)
        connection, deadline = self._connection, time.monotonic() + self._timeout_s
        while connection.collector.epoch is None:
            if trouble := connection.trouble:
                raise RuntimeError(trouble)
            if time.monotonic() > deadline:
                raise RuntimeError(
                    f"No answer from {self._publish} for {self._timeout_s:g} s. Start iaibc serve "
                    "with the same rig, endpoints and keys, or raise `timeout`."
                )
            self.host.tell_drops()
            if frame := connection.subscription.read(_TICK_S):
                connection.collector.add(frame)
        self._hangups = connection.subscription.hangups  # Attempts that failed before this one.

    def listen(self) -> None:
        """Take generations from now on, in a thread."""
        self._answers.sounds = bool(self.host.users)
        threading.Thread(target=self._listen, daemon=True).start()

    def alias_pmt(self) -> Any:
        """Its name in a list of a message port's subscribers."""
        return self.to_basic_block().alias_pmt()

    def start(self) -> bool:
        """Called by GNU Radio, in the block's own thread."""
        self.host.keep_to_core()
        return True

    def stop(self) -> bool:
        """Called by GNU Radio."""
        self._stopped = True
        return True

    @guarded
    def forward(self, pdu: Any) -> None:
        """Send a user's estimate or report."""
        frame = pmt.serialize_str(pdu)
        message = wire.decode(frame, finite=False)
        if message.kind == "csi":
            self.send_estimate(frame, message.generation)
        elif message.kind == "report":
            self.send_report(frame, message.integer("user"))
        else:
            with self._sending:
                self._connection.send(frame)

    def send_estimate(self, frame: bytes, number: int) -> None:
        """From any thread, send a user's estimate for this generation."""
        with self._sending:
            self._answers.sent(number)
            self._connection.send(frame)

    def send_report(self, frame: bytes, user: int) -> None:
        """From any thread, send a user's report."""
        host = self.host
        with self._sending:
            self._connection.send(frame)
            self._measured[user] += 1
            if not 0 < host.frames < self._measured[user]:
                host.tell(report=base64.b64encode(frame).decode())
            counts = [self._measured[user] for user in host.users]
        if 0 < host.frames <= max(min(counts), max(counts) - _GRACE_FRAMES):
            host.end(0)

    @guarded
    def _listen(self) -> None:
        host, told_at = self.host, 0.0
        host.keep_to_core()
        while not self._stopped:
            settled = self._answers.settled
            self._answers.listen(_TICK_S)
            if self._answers.settled != settled:
                host.pacer.answered(self._answers.settled)
            if (now := time.monotonic()) > told_at + _TICK_S / 2:
                told_at = now
                host.tell_drops()
                if host.traffic.ended:
                    lacking = missing(host.traffic.transfers())
                    host.end(1 if lacking else 0, lacking)
                    return
                if reason := self._why_to_end():
                    host.end(1, reason)
                    return

    def _use(self, generation: Generation, latency_s: float | None) -> None:
        host = self.host
        figures = {**vars(generation), "precoders": (), "combiners": (), "feedback": ()}
        host.tell(generation=figures, latency_s=latency_s)
        self._generations += 1
        if not host.users and 0 < host.frames <= self._generations:
            host.end(0)

    def _why_to_end(self) -> str | None:
        if self._connection.subscription.hangups > self._hangups:
            return f"The server at {self._publish} is gone. Start both again."
        if self.host.radios:
            remedy = "Some user must hear a preamble: start all nodes, and check gains and cables."
        else:
            remedy = "Check the feedback endpoint, and that no other front end uses the server."
        waited = f"No beamformers to use for {self._timeout_s:g} s."
        return self._answers.trouble(
            f"{waited} They come too late: raise radios.interval_s.", f"{waited} {remedy}"
        )
