"""What all radios of a rig agree on: the network's sizes and the layout of a frame."""

from __future__ import annotations

import json
import zlib
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6}
PREAMBLE_SYMBOLS = 4


@dataclass(frozen=True)
class Waveform:
    """A frame is guard, preamble, sounding, precoded pilots, precoded data, guard.

    Frame n is the n-th run of ``frame_samples`` samples on a clock that all radios share. The
    first four fields are those of ``iaibc.Network``, and the next a rig's ``[ofdm]`` table, which
    is where they are validated. Users are numbered across cells, from 0.

    Attributes:
        csi_snr_db: the SNR for which the server designs. Users scale their estimates to it, which
            makes the design right whatever their gain and noise.
        sounding_comb: antennas take turns over this many subcarriers in the sounding.
    """

    users: tuple[int, ...]
    streams: int
    bs_antennas: tuple[int, ...]
    user_antennas: tuple[int, ...]
    sample_rate_hz: float
    fft_size: int
    cyclic_prefix: int
    subcarriers: int
    dc_null: bool
    guard_symbols: int
    sounding_repeats: int
    pilot_symbols: int
    data_symbols: int
    modulation: str
    backoff_db: float
    csi_snr_db: float
    sounding_comb: int = 1

    def to_json(self) -> str:
        """Text that carries this waveform to another interpreter."""
        fields = asdict(self)
        if self.sounding_comb == 1:  # Front ends that know no comb have the same fingerprint.
            del fields["sounding_comb"]
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> Waveform:
        """The inverse of ``to_json``."""
        fields = json.loads(text)
        for name in ("users", "bs_antennas", "user_antennas"):
            fields[name] = tuple(fields[name])
        return cls(**fields)

    @cached_property
    def fingerprint(self) -> str:
        """Eight hexadecimal digits that differ between rigs that cannot work together."""
        return f"{zlib.crc32(self.to_json().encode()):08x}"

    @property
    def cells(self) -> int:
        """Cells, and base stations."""
        return len(self.users)

    @cached_property
    def serving_cell(self) -> tuple[int, ...]:
        """Each user's cell."""
        return tuple(cell for cell, count in enumerate(self.users) for _ in range(count))

    def users_of(self, cell: int) -> range:
        """The numbers of a cell's users."""
        return range(sum(self.users[:cell]), sum(self.users[: cell + 1]))

    @cached_property
    def user_rows(self) -> tuple[slice, ...]:
        """The stacked channel's rows for each *user*."""
        return _slices([self.user_antennas[cell] for cell in self.serving_cell])

    @cached_property
    def tx_slices(self) -> tuple[slice, ...]:
        """The stacked channel's columns for each base station."""
        return _slices(list(self.bs_antennas))

    @cached_property
    def ports(self) -> tuple[int, int]:
        """``(rx, tx)``: all user antennas and all BS antennas."""
        return self.user_rows[-1].stop, self.tx_slices[-1].stop

    @cached_property
    def bins(self) -> np.ndarray:
        """``[subcarriers]``, each one's distance from the carrier in FFT bins, rising."""
        bins = np.arange(self.subcarriers) - self.subcarriers // 2
        return bins + (bins >= 0) if self.dc_null else bins

    @cached_property
    def amplitude(self) -> float:
        """The RMS amplitude of one BS, all its antennas together, where full scale is 1."""
        return float(10 ** (-self.backoff_db / 20))

    @cached_property
    def symbol_samples(self) -> int:
        """Samples in an OFDM symbol, with its prefix."""
        return self.fft_size + self.cyclic_prefix

    @cached_property
    def guard_samples(self) -> int:
        """Silent samples at each end of a frame: how early or late it may arrive."""
        return self.guard_symbols * self.symbol_samples

    @cached_property
    def preamble_samples(self) -> int:
        """Samples in the preamble."""
        return PREAMBLE_SYMBOLS * self.symbol_samples

    @cached_property
    def repeat_symbols(self) -> int:
        """Symbols in one repeat of the sounding: without a comb, one for each BS antenna."""
        return -(-self.ports[1] // self.sounding_comb)

    @cached_property
    def sounding_symbols(self) -> int:
        """Symbols in all repeats of the sounding."""
        return self.repeat_symbols * self.sounding_repeats

    @cached_property
    def estimate_error(self) -> np.ndarray:
        """``[tx]``: the variance of an entry of a channel estimate, over the noise power.

        With a comb it depends on the channel. This is for echoes that fill the cyclic prefix;
        shorter ones give less.
        """
        kept = 1 if self.sounding_comb == 1 else self.cyclic_prefix / self.fft_size
        return np.repeat(
            np.array(self.bs_antennas) * kept / self.sounding_symbols, self.bs_antennas
        )

    @cached_property
    def payload_symbols(self) -> int:
        """Precoded symbols: pilots and data."""
        return self.pilot_symbols + self.data_symbols

    @cached_property
    def head_samples(self) -> int:
        """From a frame's start to where its sounding has ended, however late it came."""
        return self.frame_samples - self.payload_symbols * self.symbol_samples

    @cached_property
    def frame_samples(self) -> int:
        """Samples in a frame, with both guards."""
        symbols = self.sounding_symbols + self.payload_symbols
        return 2 * self.guard_samples + self.preamble_samples + symbols * self.symbol_samples

    @property
    def frame_s(self) -> float:
        """A frame's duration."""
        return self.frame_samples / self.sample_rate_hz


def _slices(sizes: list[int]) -> tuple[slice, ...]:
    return tuple(slice(sum(sizes[:n]), sum(sizes[: n + 1])) for n in range(len(sizes)))
