"""A bladeRF behind gr-soapy: its own oscillator, its own clock, and DC."""

import numpy as np
from devices.bindings import bound, rule
from devices.streams import Receiver
from gnuradio import gr


class SoapySource(Receiver, gr.sync_block):
    kind, dc = "soapy", 0.02

    @bound
    def __init__(self, driver, form, count, address, stream, tune, settings):
        rule(len(tune) == len(settings) == count <= 2, "one entry for each of up to 2 channels")
        rule((driver, form) == ("driver=bladerf", "fc32"), "a driver, and complex64 samples")
        wiring = self.room.spec["wiring"][address.split("=")[1]]
        self.antennas = [wiring[str(n)] for n in range(count)]
        gr.sync_block.__init__(self, "soapy", [], [np.complex64] * count)

    def start(self):
        self.stamp_error_s = 12.345 - self.room.now  # It counts from its own power-up.
        self.stream_from(self.room.sample(self.room.now) + 137 * self.antennas[0])
        return True

    @bound
    def set_sample_rate(self, channel, rate):
        self.rate = rate

    @bound
    def get_sample_rate(self, channel):
        return self.rate

    @bound
    def set_antenna(self, channel, port):
        rule(port == "RX", f"no connector {port}")

    @bound
    def set_gain_mode(self, channel, automatic):
        rule(not automatic, "a fixed gain")

    @bound
    def set_gain(self, channel, gain):
        rule(-1 <= gain <= 60, "a gain in range")

    @bound
    def set_frequency(self, channel, frequency):
        self.room.tuned("rx", self.antennas[channel])

    def distort(self, samples, position):
        times_s = (position - self.first + np.arange(len(samples))) / self.rate
        samples *= np.exp(2j * np.pi * 2e3 * times_s)
        super().distort(samples, position)
