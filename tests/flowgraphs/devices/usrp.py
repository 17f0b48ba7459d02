"""USRPs behind gr-uhd, as the sources of UHD 4.3 and GNU Radio 3.10.5 have them behave."""

from fractions import Fraction

import numpy as np
import pmt
from devices.bindings import bound, rule
from devices.room import LATENCY_S
from devices.streams import Receiver
from gnuradio import gr, uhd

from flowgraphs.base import Block

CHANNELS = {"b200": 2, "x300": 2, "n3xx": 4, "x4xx": 4}
STREAMER_S = 0.1  # For each channel. Assumed, as is the next.
MIMO_SLIP_S = 0.0037  # What a B210's time loses when its second channel is switched on.


def b210_clock(asked):
    """What the AD9361's fractional PLL makes of a master clock."""
    rule(5e6 <= asked <= 30.72e6, "a clock for two channels")
    converter = asked * (24 if 20e6 < asked < 23e6 else 16)
    vco = next(converter * 2**n for n in range(1, 7) if 672e6 <= converter * 2**n <= 1430e6)
    whole, part = divmod(vco / 40e6, 1)
    return asked * 40e6 * (whole + round(part * 2088960) / 2088960) / vco


class Usrp(gr.sync_block):
    room = None
    handle_general_work = Block.handle_general_work  # The real ones are C++, and have no such cost.

    def open(self, address, stream):
        spec = self.room.spec
        self.keys = keys = dict(pair.split("=") for pair in address.split(","))
        self.serials = serials = [keys[key] for key in sorted(keys) if key.startswith("serial")]
        self.model, self.side = keys["type"], "tx" if self.kind == "sink" else "rx"
        each = CHANNELS[self.model]
        rule(len(serials) == 1 or self.model != "b200", "B210s cannot be joined")
        rule(max(stream.channels) < each * len(serials), "more channels than the devices have")
        rule(stream.cpu_format == "fc32", "complex64 samples")
        wiring = spec["wiring"]
        self.antennas = [wiring[serials[n // each]][str(n % each)] for n in stream.channels]
        ports = [np.complex64] * len(self.antennas)
        sides = (ports, []) if self.side == "tx" else ([], ports)
        gr.sync_block.__init__(self, self.kind, *sides)
        self.boards, self.set_up, self.gains = len(serials), set(), {}
        self.sources = {"clock": "internal", "time": "internal"}
        self.has_pps = not self.has("no_pps")
        self.gps_at = self.room.now + spec["gps_lock_s"]
        self.bad_locks = spec["bad_locks"] if self.model == "x300" else 0
        self.error_s = 7 - self.room.now  # Its time, less the right time.
        self.latch = self.command_time = self.rate = None
        self.has_streamer = self.set_with_pps = False

    def has(self, fault):
        return any(serial in self.room.spec[fault] for serial in self.serials)

    def device_time(self, true_s):
        phase_s = self.room.spec["pps_phase_s"]
        if self.latch and self.has_pps and self.room.now >= self.latch[0]:
            self.error_s, self.latch = self.latch[1] - round(self.latch[0] - phase_s), None
            self.set_up.add("time")
        return true_s - phase_s + self.error_s

    def sample_of(self, seconds, fraction):
        """When the device acts on a time, as a sample of the room."""
        self.device_time(0)
        due = seconds + Fraction(fraction) - Fraction(self.error_s)
        return round(due * Fraction(self.room.waveform.sample_rate_hz))

    def ready(self):
        self.device_time(0)
        each = [(name, n) for name in ("gain", "port", "tune") for n in range(len(self.antennas))]
        rule(self.set_up >= {"time", *each}, "time, gains, ports and tuning before streaming")

    def make_streamer(self):
        if self.has_streamer:
            return
        self.has_streamer, room = True, self.room
        room.sleep(STREAMER_S * len(self.antennas))
        if self.model == "b200" and len(self.antennas) == 2:
            edge = room.last_edge()
            second = round(self.device_time(edge))
            self.error_s -= MIMO_SLIP_S
            if self.set_with_pps:  # UHD waits for one edge, and mends the time at the next.
                room.sleep(edge + 1.001 - room.now)
                self.latch = edge + 2, second + 2

    def set_source(self, name, source, board):
        rule(board == uhd.ALL_MBOARDS or self.boards == 1, "one source for all devices")
        self.sources[name] = source
        if self.model in ("n3xx", "x4xx") and name == "time":
            self.sources["clock"] = source

    @bound
    def set_clock_source(self, source, board=0):
        self.asked_clock = source
        self.set_source("clock", source, board)

    @bound
    def set_time_source(self, source, board=0):
        self.set_source("time", source, board)

    @bound
    def set_samp_rate(self, rate):
        clock = float(self.keys["master_clock_rate"])
        clock = b210_clock(clock) if self.model == "b200" else clock
        self.rate = clock / round(clock / rate)
        self.set_up.discard("time")  # A new master clock spoils the time.

    @bound
    def get_samp_rate(self):
        return self.rate

    @bound
    def set_antenna(self, port, channel=0):
        ports = ("TX/RX0", "RX1") if self.model == "x4xx" else ("TX/RX", "RX2")
        rule(port in ports[: 1 + (self.side == "rx")], f"no connector {port}")
        self.set_up.add(("port", channel))

    @bound
    def set_gain(self, gain, channel=0):
        self.set_up.add(("gain", channel))
        self.gains[channel] = gain

    @bound
    def get_num_mboards(self):
        return self.boards

    @bound
    def get_mboard_sensor(self, name, board=0):
        states = {"ref_locked": not self.has("no_reference")}
        if "gpsdo" in self.sources.values():
            states["gps_locked"] = self.room.now >= self.gps_at
        rule(name in states and board < self.boards, "a sensor that exists")
        return uhd.sensor_value(name, states[name], "locked", "unlocked")

    @bound
    def get_sensor_names(self, channel=0):
        return ["lo_locked"]

    @bound
    def get_sensor(self, name, channel=0):
        locked = ("tune", channel) in self.set_up and self.bad_locks < 0
        return uhd.sensor_value(name, locked, "locked", "unlocked")

    @bound
    def get_time_now(self, board=0):
        return uhd.time_spec(self.device_time(self.room.ask_time()))

    @bound
    def get_time_last_pps(self, board=0):
        return uhd.time_spec(self.device_time(self.room.last_edge()) if self.has_pps else 0.0)

    @bound
    def set_time_next_pps(self, time_spec):
        room, sources = self.room, self.sources.values()
        rule("internal" not in sources, "all devices on the shared 10 MHz and PPS")
        rule(self.sources["clock"] == self.asked_clock, "the 10 MHz that was asked for")
        rule("gpsdo" not in sources or room.now >= self.gps_at, "a GPSDO's PPS only once locked")
        rule(not self.has_pps or room.now - room.last_edge() < 0.5, "set the time after an edge")
        self.latch, self.set_with_pps = (room.last_edge() + 1, time_spec.get_full_secs()), True

    @bound
    def set_command_time(self, time_spec, board=0):
        rule(self.model != "x4xx", "the X410 has no timed tuning")
        rule(board == uhd.ALL_MBOARDS or self.boards == 1, "one command time for all devices")
        self.command_time = time_spec.get_real_secs()

    @bound
    def clear_command_time(self, board=0):
        self.command_time = None

    @bound
    def set_center_freq(self, request, channel=0):
        room, carrier = self.room, request.target_freq
        if self.model == "x300":  # The others' LOs move at once, whatever the command time.
            wait_s = (self.command_time or 0) - self.device_time(room.now)
            rule(0 < wait_s < 5, "tune at a time soon to come")
            rule(carrier >= 1e9 or "dboard_clock_rate" in self.keys, "a UBX's slow clock")
        if self.model == "x4xx" and self.side == "rx" and carrier <= 500e6:
            rule(self.gains[channel] <= 38, "a gain that the low band has")
        idle = not room.queued or self.side == "rx" or room.spec["hosts"] > 1
        rule(idle, "tune between bursts")
        manual = request.rf_freq_policy == request.POLICY_MANUAL
        offset_hz = abs(request.rf_freq - carrier) if manual else 0
        clock_hz = float(self.keys["master_clock_rate"])
        rule(offset_hz + self.rate / 2 <= clock_hz / 2, "a band that the converters see whole")
        if self.model != "x4xx" and offset_hz <= self.rate / 2:
            room.log.append("LO in band")
            self.dc = 0.02
        self.bad_locks -= channel == 0
        self.set_up.add(("tune", channel))
        self.stamp_next = True
        room.tuned(self.side, self.antennas[channel])


class Sink(Usrp):
    kind = "sink"

    @bound
    def __init__(self, address, stream, length_tag=""):
        self.open(address, stream)
        self.length_tag, self.left, self.parts = length_tag, 0, []

    @bound
    def start(self):
        self.make_streamer()
        return True

    def work(self, inputs, _):
        self.ready()
        rule(self.command_time is None, "clear the command time")
        first = self.nitems_read(0)
        if not self.left:
            tags = {str(tag.key): tag.value for tag in self.get_tags_in_range(0, first, first + 1)}
            rule({"tx_time", self.length_tag} <= set(tags), "a time and a length on input 0")
            seconds, fraction = (pmt.tuple_ref(tags["tx_time"], n) for n in range(2))
            rule(pmt.is_uint64(seconds) and pmt.is_real(fraction), "tx_time is (uint64, double)")
            self.due = self.sample_of(pmt.to_uint64(seconds), pmt.to_double(fraction))
            self.left, self.parts = pmt.to_long(tags[self.length_tag]), []
        count = min(self.left, len(inputs[0]))
        rule(not self.get_tags_in_range(0, first + 1, first + count), "no tag inside a burst")
        self.parts.append(np.array([port[:count] for port in inputs]))
        axes = np.abs(self.parts[-1].view(np.float32)).max()
        rule(axes <= 0.7 or np.abs(self.parts[-1]).max() <= 1, "within full scale")
        self.left -= count
        with self.room.lock:
            if not self.left:
                self.send(np.concatenate(self.parts, axis=1))
            self.room.unsent -= count * len(inputs)
        return count

    def send(self, burst):
        room = self.room
        if self.due < room.sample(room.now + LATENCY_S):
            room.log.append("late")
        else:
            room.queued.setdefault(self.due, {}).update(zip(self.antennas, burst, strict=True))


class Source(Receiver, Usrp):
    kind, start_time = "source", None

    @bound
    def __init__(self, address, stream, stream_on_start=True):
        self.open(address, stream)
        self.stream_on_start, self.held_up = stream_on_start, self.room.spec["late_starts"]

    @bound
    def set_start_time(self, time_spec):
        self.start_time = time_spec

    @bound
    def start(self):
        self.make_streamer()
        if self.stream_on_start:
            self.begin(self.start_time or uhd.time_spec(self.device_time(self.room.now) + 0.1))
        return True

    @bound
    def issue_stream_cmd(self, command):
        rule(self.has_streamer, "a streamer before any stream command, or gr-uhd crashes")
        if command.stream_mode == uhd.stream_mode.STREAM_MODE_STOP_CONTINUOUS:
            self.position = None
        else:
            rule(not command.stream_now, "a time at which all channels start")
            self.begin(command.time_spec)

    def begin(self, at):
        self.ready()
        first, room = self.sample_of(at.get_full_secs(), at.get_frac_secs()), self.room
        self.held_up -= 1
        if self.held_up >= 0 or first < room.sample(room.now + LATENCY_S):
            room.log.append("late start")
        else:
            self.stamp_error_s = self.error_s
            self.stream_from(first)
