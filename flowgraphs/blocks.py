"""The modem of ``testbed.radio`` as GNU Radio blocks, with a complex stream for each antenna."""

from __future__ import annotations

from collections import deque
from math import floor

import numpy as np
import pmt

from flowgraphs.base import FEEDBACK, LENGTH_TAG, RETRY_MS, Block, Ports, guarded
from flowgraphs.channel import Channel
from flowgraphs.host import Client, Host
from testbed.radio import messages
from testbed.radio.modem import bursts, combining, ofdm, stations
from testbed.radio.modem.fastest import station_types

__all__ = [
    "FEEDBACK",
    "LENGTH_TAG",
    "RETRY_MS",
    "BaseStation",
    "Channel",
    "Precoder",
    "User",
    "guarded",
]

_SYMBOLS, _TX_TIME, _RX_TIME, _LENGTH = map(
    pmt.intern, ("symbols", "tx_time", "rx_time", LENGTH_TAG)
)
_SHOWN_FRAMES = 8


class BaseStation(Block):
    """Sounding and precoded payload. A frame's first sample has ``tx_time`` and ``burst_len``."""

    def __init__(self, host: Host, cell: int) -> None:
        w = host.waveform
        if not 0 <= cell < w.cells:
            host.refuse(f"There is no cell {cell}. Give 0 to {w.cells - 1}.")
        super().__init__(host, f"base station {cell}", 0, w.bs_antennas[cell])
        self.set_blkd_input_timer_value(RETRY_MS)
        self._station = station_types(w)[0](w, cell, host.switch)
        try:
            self._station.senders = host.traffic.senders(cell)
        except ValueError as error:
            host.refuse(str(error))
        self._frame, self._left, self._length = -1, 0, pmt.from_long(w.frame_samples)
        host.counters.append(lambda: {"scaled_frames": self._station.scaled_frames})

    @guarded
    def work(self, _: Ports, outputs: Ports) -> int:
        """Called by GNU Radio."""
        w = self.host.waveform
        if not self._left:
            frame = self.host.pacer.after(self._frame)
            if frame is None:
                return 0
            self._frame, self._left = frame, w.frame_samples
            self._station.position = frame * w.frame_samples
            seconds, fraction = bursts.time_of(w, self._station.position)
            time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
            add_tag, first = self.gateway.add_item_tag, self.gateway.nitems_written(0)
            for port in range(len(outputs)):  # Any of them may be a USRP's input 0.
                add_tag(port, first, _TX_TIME, time)
                add_tag(port, first, _LENGTH, self._length)
        count = min(self._left, len(outputs[0]))
        self._station.write(outputs, count)
        self._left -= count
        return count


class User(Block):
    """A receiver. It sends estimates and reports on ``feedback``, and a display's on ``symbols``.

    Args:
        host: the rig.
        user: its number across all cells.
        search: for a radio without ``rx_time`` tags: find each burst by its preamble.
        receiver: "fixed" for the generation's combiners, or "lmmse" for the user's own.
    """

    def __init__(
        self, host: Host, user: int, search: bool = False, receiver: str = "fixed"
    ) -> None:
        w = host.waveform
        if not 0 <= user < len(w.serving_cell):
            host.refuse(f"There is no user {user}. Give 0 to {len(w.serving_cell) - 1}.")
        if receiver not in combining.RECEIVERS:
            host.refuse(f"There is no receiver {receiver!r}. Give fixed or lmmse.")
        # A radio delivers small packets, and a call for each would take most of the time.
        antennas = w.user_antennas[w.serving_cell[user]]
        super().__init__(host, f"user {user}", antennas, 0, multiple=w.frame_samples)
        self.message_port_register_out(FEEDBACK)
        self.message_port_register_out(_SYMBOLS)
        self._number = user
        self._user = station_types(w)[1](w, user, host.switch, receiver=receiver)
        try:
            host.traffic.attach(user, self._user)
        except ValueError as error:
            host.refuse(str(error))
        self._follower = bursts.BurstFollower(w, self._user, host.interval_frames)
        self._finder = bursts.BurstFinder(w) if search else None
        self._shown: deque[np.ndarray] = deque(maxlen=_SHOWN_FRAMES)
        self._gaps = self._missed = 0
        self._server: Client | None = None
        host.users.add(user)
        host.counters.append(lambda: {"overflows": self._gaps, "missed_preambles": self._missed})
        host.counters.append(lambda: {"resynchronised": self._follower.restarts})

    def start(self) -> bool:
        """Called by GNU Radio."""
        # The next burst waits for the estimates. With packets it needs the reports' feedback too.
        if self.host.radios and self._user.packets is None:
            self._user.on_estimate = self._hurry
        # Where the port leads to the server's block alone, a call spares each message a thread.
        targets, self._server = self.message_subscribers(FEEDBACK), None
        if (server := self.host.server) is not None and pmt.length(targets) == 1:
            alone = pmt.eq(pmt.car(pmt.car(targets)), server.alias_pmt())
            self._server = server if alone else None
        return super().start()

    @guarded
    def work(self, inputs: Ports, _: Ports) -> int:
        """Called by GNU Radio."""
        follower, finder = self._follower, self._finder
        with self.host.turns:
            if self._user.on_estimate and follower.until_burst_ends() < follower.until_head_ends():
                self.host.turns.give_way(self._number)  # Only the payload is left.
            found = self._follow(inputs) if finder is None else self._find(finder, np.stack(inputs))
            for reception in found:
                self._missed += not reception.detected
                # On the air, a frame that no one heard may be one that was never sent.
                if reception.detected or not self.host.radios:
                    self._publish(reception)
        if self.host.radios and finder is None:
            ends = [follower.until_head_ends()] if self._user.on_estimate else []
            self.wait_for(min([follower.until_burst_ends(), *ends]))
        return len(inputs[0])

    def _follow(self, inputs: Ports) -> list[stations.Reception]:
        w, interval, first = (
            self.host.waveform,
            self.host.interval_frames,
            self.gateway.nitems_read(0),
        )
        receptions, done = [], 0
        tags = self.gateway.get_tags_in_range(0, first, first + len(inputs[0]), _RX_TIME)
        for tag in sorted(tags, key=lambda tag: tag.offset):
            receptions += self._follower.feed_ports(inputs, done, done := tag.offset - first)
            position = bursts.sample_at(w, *pmt.to_python(tag.value))
            if gap := position - self._follower.position:  # A tune also brings a tag, but no gap.
                # The emulated channel leaves out the silence between bursts, which is no loss.
                silence = gap == (interval - 1) * w.frame_samples and not position % w.frame_samples
                self._gaps += tag.offset > 0 and not silence
                self._follower.seek(position)
        return receptions + self._follower.feed_ports(inputs, done, len(inputs[0]))

    def _find(self, finder: bursts.BurstFinder, samples: np.ndarray) -> list[stations.Reception]:
        w, interval, receptions = self.host.waveform, self.host.interval_frames, []
        for frame, age in finder.feed(samples):
            # Buffers only ever delay, so the burst is the last that was due, or very nearly.
            start = self.host.now_s() / w.frame_s - age / w.frame_samples
            self._user.seek(floor(start / interval + 0.1) * interval * w.frame_samples)
            receptions += self._user.feed(frame)
        return receptions

    def _hurry(self, reception: stations.Reception) -> None:
        """Send the estimate, and let the other users send theirs, before any payload is read."""
        silent = self._number in self.host.outages.silent_users(reception.frame)
        if reception.detected and not silent:
            self._send_estimate(reception)
        self.host.turns.estimated(self._number, reception.frame)
        if self._user.position % self.host.waveform.frame_samples == 0:  # The payload is here too.
            self.host.turns.give_way(self._number)

    def _send_estimate(self, reception: stations.Reception) -> None:
        w, session = self.host.waveform, self.host.session
        csi = messages.encode_csi(w, session, reception.frame, reception.csi, self._number)
        if self._server is None:
            self.message_port_pub(FEEDBACK, pmt.deserialize_str(csi))
        else:
            self._server.send_estimate(csi, reception.frame)

    def _send_report(self, report: messages.Report) -> None:
        frame = messages.encode_report(self.host.waveform, report)
        if self._server is None:
            self.message_port_pub(FEEDBACK, pmt.deserialize_str(frame))
        else:
            self._server.send_report(frame, self._number)

    def _publish(self, reception: stations.Reception) -> None:
        if self._number in self.host.outages.silent_users(reception.frame):
            return
        if (report := reception.report) is not None:
            self._send_report(report)
        if self._user.on_estimate is None:
            self._send_estimate(reception)
        if report is not None and not pmt.is_null(self.message_subscribers(_SYMBOLS)):
            self._shown.append(report.symbols.ravel())
            symbols = np.concatenate(self._shown).tolist()
            vector = pmt.init_c32vector(len(symbols), symbols)
            self.message_port_pub(_SYMBOLS, pmt.cons(pmt.PMT_NIL, vector))


class Precoder(Block):
    """Per-subcarrier precoding alone, for a modem of your own: streams in, antennas out.

    Items are subcarriers, rising, one OFDM symbol after another, and each ``symbols`` of those
    are a frame. A frame with no generation comes out as zeros.
    """

    def __init__(self, host: Host, cell: int, symbols: int) -> None:
        w = host.waveform
        ports = w.users[cell] * w.streams, w.bs_antennas[cell]
        super().__init__(host, f"precoder {cell}", *ports, multiple=w.subcarriers)
        self._cell, self._frame_items = cell, symbols * w.subcarriers

    @guarded
    def work(self, inputs: Ports, outputs: Ports) -> int:
        """Called by GNU Radio."""
        subcarriers, switch = self.host.waveform.subcarriers, self.host.switch
        first, count, start = self.nitems_read(0), len(inputs[0]), 0
        while start < count:
            frame, offset = divmod(first + start, self._frame_items)
            generation, stop = switch.at(frame), start + self._frame_items - offset
            while stop < count and switch.at(frame := frame + 1) is generation:
                stop += self._frame_items
            part = slice(start, min(stop, count))
            grid = np.stack([port[part].reshape(-1, subcarriers) for port in inputs])
            if generation is None:
                precoded = np.zeros((len(outputs), 1, 1), np.complex64)
            else:
                precoded = ofdm.precode(generation.precoders[self._cell], grid)
            for port, antenna in enumerate(precoded):
                outputs[port][part].reshape(-1, subcarriers)[:] = antenna
            start = part.stop
        return count
