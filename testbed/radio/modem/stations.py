"""A base station and a user, on streams of samples that may be cut anywhere."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from testbed.radio.generations import Generation, Switch
from testbed.radio.messages import Delivery, Report, effective_sinr
from testbed.radio.modem import combining, measurement, ofdm, sounding
from testbed.radio.modem.equaliser import equalise
from testbed.radio.modem.sync import Lock, Synchroniser
from testbed.radio.sigmf import Recorder
from testbed.radio.waveform import BITS_PER_SYMBOL, Waveform

SAFE_AXIS = 0.7  # With I and Q both within this, a sample is inside full scale.
_FULL_SCALE = 1 - 1e-6  # Rounding to single precision must not carry a peak past 1.
_REPORTED_SYMBOLS = 96
_NOISE_FLOOR = 1e-12  # Of the channel's power. Single precision resolves no less.
_ABSURD = 1e9  # A sample past this, or NaN, counts as 0. Full scale is 1.
_TINY = 1e-30


class PacketSender(Protocol):
    """What ``payload.link.Sender`` does for a BS."""

    def fill(self, frame: int, generation: Generation, grid: np.ndarray, used: np.ndarray) -> None:
        """Put packets in place of a user's test sequence."""


class PacketReceiver(Protocol):
    """What ``payload.link.Receiver`` does for a user."""

    def recognise(
        self, heard: np.ndarray, pilots: np.ndarray, used: np.ndarray
    ) -> tuple[np.ndarray, list[int]]:
        """The pilots that were sent, and each stream's bits in a point; 0 for the test sequence."""

    def receive(
        self, frame: int, symbols: np.ndarray, sinr: np.ndarray, used: np.ndarray
    ) -> Delivery:
        """Decode the data symbols."""


class BaseStation:
    """An endless stream of frames. A frame with no generation has a silent payload.

    Attributes:
        position: the next sample's index on the shared clock.
        scaled_frames: frames whose payload was turned down to stay inside full scale.
        senders: by user. The others get the test sequence.
    """

    def __init__(self, waveform: Waveform, cell: int, switch: Switch, position: int = 0) -> None:
        self.position = position
        self.senders: Mapping[int, PacketSender] = {}
        self.scaled_frames = 0
        self._waveform, self._cell, self._switch = waveform, cell, switch
        training = sounding.training(waveform, cell)
        training /= max(1.0, float(np.abs(training).max()) / _FULL_SCALE)
        self._split = split = waveform.guard_samples + training.shape[1]
        self._number = -1
        self._samples = np.zeros((len(training), waveform.frame_samples), np.complex64)
        self._samples[:, waveform.guard_samples : split] = training
        self._payload = self._samples[:, split : -waveform.guard_samples]

    def read(self, count: int) -> np.ndarray:
        """The next samples, ``[M, count]``. A frame's generation is fixed at its first sample."""
        out = np.empty((len(self._samples), count), np.complex64)
        self.write(list(out), count)
        return out

    def write(self, rows: Sequence[np.ndarray], count: int) -> None:
        """``read``, into the start of an array for each antenna."""
        done = 0
        while done < count:
            number, offset = divmod(self.position, self._waveform.frame_samples)
            if number != self._number:
                self._number = number
                generation = self._switch.at(number)
                if generation is None:
                    self._payload[:] = 0
                else:
                    self._precode(number, generation)
            part = self._samples[:, offset : offset + count - done]
            for row, samples in zip(rows, part, strict=True):
                row[done : done + len(samples)] = samples
            done += part.shape[1]
            self.position += part.shape[1]

    def _precode(self, frame: int, generation: Generation) -> None:
        w, precoder = self._waveform, generation.precoders[self._cell]
        grid = self._test_sequence(frame)
        for place, user in enumerate(w.users_of(self._cell)):
            if user in self.senders:
                own = _streams(w, place)
                used = combining.in_use(w, precoder[..., own])
                self.senders[user].fill(frame, generation, grid[own], used)
        if self._modulate(precoder, grid) and (peak := np.abs(self._payload).max()) > _FULL_SCALE:
            # One factor for all antennas: clipping, or a factor each, would turn the beams.
            self._payload *= _FULL_SCALE / float(peak)
            self.scaled_frames += 1

    def _test_sequence(self, frame: int) -> np.ndarray:
        w = self._waveform
        return np.concatenate([ofdm.payload(w, frame, user)[0] for user in w.users_of(self._cell)])

    def _modulate(self, precoder: np.ndarray, grid: np.ndarray) -> bool:
        """Fill in the payload. False if I and Q alone show that it is inside full scale."""
        w = self._waveform
        used = combining.in_use(w, precoder)
        self._payload[:] = payload = ofdm.modulate(
            w, ofdm.precode(precoder * used.T[:, None], grid)
        )
        axes = payload.view(np.float32)
        return bool(max(axes.max(), -axes.min()) > SAFE_AXIS)


@dataclass(frozen=True, eq=False)
class Reception:
    """What a user made of one frame.

    Attributes:
        frame: the frame's number, which is also the generation of its ``csi``.
        csi: ``[subcarriers, N, tx]``, scaled so that the measured noise is that of ``csi_snr_db``.
        report: None if the frame had no generation.
        detected: whether the preamble stood out of the noise.
        delay_samples: how late the middle of the channel's response arrived.
        offset_hz: the frequency offset.
    """

    frame: int
    csi: np.ndarray
    report: Report | None
    detected: bool
    delay_samples: int
    offset_hz: float


class User:
    """A receiver. It knows the channel only from the samples that it is fed.

    Args:
        waveform: the rig's.
        user: its number across all cells.
        switch: gives each frame's combiners.
        position: the first sample's index on the shared clock.
        receiver: "fixed" uses those combiners. "lmmse" works out its own, from the sounding of the
            frame that it is receiving and the generation's precoders.

    Attributes:
        position: the next sample's index. After a gap, set it with ``seek``.
        packets: without one, all streams are taken to carry the test sequence.
        recorder: keeps each frame as it came.
        on_estimate: hears each ``Reception`` without its report, before the payload is worked on,
            and if it can, before the payload has come.
    """

    _synchroniser_type = Synchroniser

    def __init__(
        self,
        waveform: Waveform,
        user: int,
        switch: Switch,
        position: int = 0,
        receiver: str = "fixed",
    ) -> None:
        if receiver not in combining.RECEIVERS:
            raise ValueError(f"There is no receiver {receiver!r}. Give fixed or lmmse.")
        self._waveform, self._user, self._switch = waveform, user, switch
        self.receiver = receiver
        self.packets: PacketReceiver | None = None
        self.recorder: Recorder | None = None
        self.on_estimate: Callable[[Reception], None] | None = None
        self._design_noise = 10 ** (-waveform.csi_snr_db / 10)
        self._cell = waveform.serving_cell[user]
        self._synchroniser = self._synchroniser_type(waveform)
        antennas = waveform.user_antennas[self._cell]
        self._buffer = np.zeros((antennas, waveform.frame_samples), np.complex64)
        self.seek(position)

    @property
    def missed(self) -> int:
        """How many frames in a row have had no preamble, or one past the guard."""
        return self._synchroniser.missed

    def seek(self, position: int) -> None:
        """Continue from this index. A frame with samples missing is left out."""
        self.position = self._unbroken_from = position
        self._estimated = -1

    def feed(self, samples: np.ndarray) -> list[Reception]:
        """Take the next samples ``[N, count]``, and return the frames that they complete."""
        length, receptions = self._waveform.frame_samples, []
        while samples.shape[1]:
            number, offset = divmod(self.position, length)
            part, samples = samples[:, : length - offset], samples[:, length - offset :]
            self._buffer[:, offset : offset + part.shape[1]] = part
            self.position += part.shape[1]
            if number * length < self._unbroken_from:
                continue
            if self.position % length == 0:
                receptions.append(self._receive(number))
            elif offset < self._waveform.head_samples <= self.position % length:
                self._estimate_early(number)
        return receptions

    def _estimate_early(self, frame: int) -> None:
        if self.on_estimate is not None and self._synchroniser.starts_quietly:
            head = _without_absurd(self._buffer[:, : self._waveform.head_samples].copy())
            lock = copy(self._synchroniser).lock(head)  # The whole frame will move the real one on.
            if lock.detected:
                self._estimated = frame
                self.on_estimate(_reception(frame, lock, self._sound(lock)[0]))

    def _receive(self, frame: int) -> Reception:
        generation, samples = self._switch.at(frame), _without_absurd(self._buffer)
        if self.recorder is not None:
            self.recorder.add(frame, samples, generation)
        lock = self._synchroniser.lock(samples)
        csi, found = self._sound(lock)
        if self.on_estimate is not None and self._estimated != frame:
            self.on_estimate(_reception(frame, lock, csi))
        report = None if generation is None else self._payload(frame, generation, lock, found)
        return _reception(frame, lock, csi, report)

    def _sound(self, lock: Lock) -> tuple[np.ndarray, sounding.Estimate]:
        """``Reception.csi``, and the estimate with a floor under its noise."""
        found = self._estimate(lock)
        channel, noises = found.channel, found.noise.tolist()
        floor = max(_NOISE_FLOOR * float(np.vdot(channel, channel).real) / channel.size, _TINY)
        # An antenna that gives only zeros must not make the others look quieter.
        noise = max(sum(noises) / max(len(noises) - noises.count(0), 1), floor)
        csi = (channel * (self._design_noise / noise) ** 0.5).astype(np.complex64)
        return csi, sounding.Estimate(channel, np.maximum(found.noise, floor))

    def _estimate(self, lock: Lock) -> sounding.Estimate:
        w = self._waveform
        return sounding.estimate(w, lock.grid[:, : w.sounding_symbols], lock.turns)

    def _share(self, generation: Generation) -> tuple[np.ndarray, np.ndarray]:
        """This user's combiners ``[subcarriers, N, d]`` and precoder ``[subcarriers, M, d]``."""
        w, place = self._waveform, self._waveform.users_of(self._cell).index(self._user)
        precoder = generation.precoders[self._cell][..., _streams(w, place)]
        return generation.combiners[self._cell][:, place], precoder

    def _shown(self, data: np.ndarray) -> np.ndarray:
        """The equalised data symbols that a report holds."""
        return data.reshape(len(data), -1)[:, : min(_REPORTED_SYMBOLS, 4 * data.shape[2])]

    def _payload(
        self, frame: int, generation: Generation, lock: Lock, found: sounding.Estimate
    ) -> Report:
        w, first = self._waveform, self._waveform.pilot_symbols
        (U, precoder), own = self._share(generation), _streams(w, self._user)
        used = combining.in_use(w, precoder)
        if self.receiver == "lmmse" or self.packets is not None:
            gains = combining.stream_gains(w, found.channel, generation.precoders)
        if self.receiver == "lmmse":
            U = combining.lmmse(gains, own, found.noise)
        heard = combining.combine(U, lock.grid[:, w.sounding_symbols :])
        if turn := lock.turns[self._cell]:
            heard *= np.exp(-1j * turn * np.arange(w.payload_symbols))[:, None]

        sent, labels = ofdm.payload(w, frame, self._user)
        pilots, coded, test_bits = sent[:, :first], [0] * w.streams, BITS_PER_SYMBOL[w.modulation]
        if self.packets is not None:
            pilots, coded = self.packets.recognise(heard[:, :first], pilots, used)
        bits, known = [count or test_bits for count in coded], np.equal(coded, 0)[:, None]
        equalised = equalise(heard, pilots, bits, used)
        data, delivery = equalised.symbols[:, first:], None
        wanted, rest = measurement.from_known(equalised, sent)
        if self.packets is not None:
            expected = combining.disturbance(U, gains, own, found.noise)
            blind = measurement.from_pilots(equalised, pilots, bits, expected)
            wanted, rest = np.where(known, (wanted, rest), blind)
            # The error of the pilots' gain is noise to the decoder too.
            sinr = blind[0] / (blind[1] * (1 + 1 / first) + _TINY)
            delivery = self.packets.receive(frame, data, sinr, used)

        excess = (rest - used * (found.noise @ np.abs(U) ** 2).T).sum(axis=1)
        leakage = np.minimum(np.maximum(excess, 0) / (wanted.sum(axis=1) + _TINY), 0.1 / _TINY)
        counted = (used & known)[:, None].repeat(w.data_symbols, axis=1)
        return Report(
            self._user,
            frame,
            generation.number,
            tuple(effective_sinr(wanted / (rest + _TINY), axis=1).tolist()),
            tuple(leakage.tolist()),
            ofdm.bit_errors(data[counted], labels[counted], test_bits),
            int(np.count_nonzero(counted)) * test_bits,
            self._shown(data),
            delivery,
        )


def _without_absurd(samples: np.ndarray) -> np.ndarray:
    """In place."""
    values = samples.view(np.float32)
    if not np.vdot(values, values) < _ABSURD**2:
        values[~(np.abs(values) < _ABSURD)] = 0
    return samples


def _reception(frame: int, lock: Lock, csi: np.ndarray, report: Report | None = None) -> Reception:
    return Reception(frame, csi, report, lock.detected, lock.delay_samples, lock.offset_hz)


def _streams(waveform: Waveform, place: int) -> slice:
    return slice(place * waveform.streams, (place + 1) * waveform.streams)
