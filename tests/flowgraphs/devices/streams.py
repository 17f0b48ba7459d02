"""How a stand-in receiver delivers: without a pause, in packets, with DC from its LO."""

from fractions import Fraction

import numpy as np
import pmt
from devices.bindings import bound


class Receiver:
    """`position` is the next sample to deliver, or None while it is idle."""

    room = position = first = None
    stamp_error_s, stamp_next, dc = 0, True, 0.0

    @bound
    def set_blkd_input_timer_value(self, milliseconds):
        self.gateway.set_blkd_input_timer_value(milliseconds)

    def stream_from(self, sample):
        self.first = self.position = sample
        self.stamp_next = True
        if self not in self.room.receivers:
            self.room.receivers.append(self)

    def work(self, _, outputs):
        room, position = self.room, self.position
        count = 0 if position is None else min(len(outputs[0]), room.waiting(position), 2**15)
        if count <= 0:
            return 0
        if self.stamp_next:
            self.stamp_next = False
            stamp = Fraction(position) / Fraction(self.rate) + Fraction(self.stamp_error_s)
            seconds, fraction = divmod(stamp, 1)
            value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(float(fraction)))
            for port in range(len(outputs)):
                self.add_item_tag(port, self.nitems_written(0), pmt.intern("rx_time"), value)
        samples = [port[:count] for port in outputs]
        room.receive(self.antennas, position, samples)
        for row in samples:
            self.distort(row, position)
        with room.lock:
            if self.position == position:
                self.position += count
        return count

    def distort(self, samples, position):
        if self.dc:
            samples += np.complex64(self.dc)

    def lose(self, count, announced):
        """Drop samples. After an overflow, the next sample has a stamp."""
        with self.room.lock:
            self.position += count
            self.stamp_next = announced
