"""From information bits to QAM symbols and back, through Sionna's code, mapper and demapper."""

from math import sqrt

from testbed.link import framework as fw
from testbed.link.frame import Frame
from testbed.link.framework import Tensor, phy


class Modem(phy.Object):  # type: ignore[misc]
    """Bits are ``[batch, streams, frame.bits]`` and symbols ``[batch, streams, elements]``."""

    def __init__(self, frame: Frame, demapping: str, iterations: int, precision: str) -> None:
        super().__init__(precision=precision)
        self._frame = frame
        width = frame.bits_per_symbol
        self._mapper = phy.mapping.Mapper(
            constellation_type="qam", num_bits_per_symbol=width, precision=precision
        )
        # Square QAM is two independent PAM signals: 2 x 16 distances for 256-QAM, not 256.
        self._demapper = phy.mapping.Demapper(
            demapping_method=demapping,
            constellation_type="pam",
            num_bits_per_symbol=width // 2,
            precision=precision,
        )
        if frame.code == "ldpc":
            self._encoder = phy.fec.ldpc.LDPC5GEncoder(
                k=frame.block_bits,
                n=frame.block_length,
                num_bits_per_symbol=width,
                precision=precision,
            )
            self._decoder = phy.fec.ldpc.LDPC5GDecoder(
                encoder=self._encoder, hard_out=False, num_iter=iterations, precision=precision
            )

    def modulate(self, bits: Tensor) -> Tensor:
        """Symbols of mean power 1."""
        frame, streams = self._frame, bits.shape[1]
        if frame.code == "ldpc":
            codewords = self._encoder(fw.reshape(bits, (-1, frame.block_bits)))
            bits = fw.reshape(codewords, (-1, streams, frame.blocks * frame.block_length))
        return self._mapper(bits)

    def demodulate(self, symbols: Tensor, noise: Tensor) -> Tensor:
        """LLRs, from symbols ``[batch, streams, time, freq]`` and noise that broadcasts to them."""
        frame, streams = self._frame, symbols.shape[1]
        llrs = self._demap(symbols, noise)
        if frame.code == "ldpc":
            llrs = self._decoder(fw.reshape(llrs, (-1, frame.block_length)))
        return fw.reshape(llrs, (-1, streams, frame.bits))

    def _demap(self, symbols: Tensor, noise: Tensor) -> Tensor:
        """Even bits of a symbol ride on its real part, and odd bits on its imaginary part."""
        parts = fw.real(symbols), fw.imag(symbols)
        if self._frame.bits_per_symbol == 2:  # With two levels, the LLR is a straight line.
            slope = -sqrt(8) / noise
            return fw.stack([slope * part for part in parts], -1)
        # Sionna's PAM has power 1, twice that of one part.
        noise = 2 * noise + 0 * parts[0]
        return fw.stack(
            [self._demapper(fw.cast(sqrt(2) * part, symbols.dtype), noise) for part in parts], -1
        )
