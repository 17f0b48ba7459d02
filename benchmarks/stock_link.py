"""The downlink as Sionna's blocks compose it by themselves: every antenna, every resource element.

It is the yardstick for the speed of ``Link``, and in the tests for its LLRs. It has no pilots, and
needs all users to have the same number of antennas.
"""

from collections.abc import Callable, Sequence

import numpy as np

from iaibc import Network
from testbed.link import Frame
from testbed.link import framework as fw
from testbed.link.framework import Tensor, phy


def stock_link(
    network: Network, frame: Frame, receiver: str, precision: str = "single"
) -> Callable[..., Tensor]:
    """A function with the arguments of ``Link``, which must all be tensors of this precision."""
    users, d, width = network.total_users, network.streams, frame.bits_per_symbol
    (antennas,) = set(network.user_antennas)
    # Sionna wants equal cells, so each user gets a transmitter of its own.
    streams = phy.mimo.StreamManagement(np.eye(users, dtype=int), d)
    common = {"precision": precision}
    grid = phy.ofdm.ResourceGrid(
        num_ofdm_symbols=frame.symbols,
        fft_size=frame.subcarriers,
        subcarrier_spacing=30e3,
        num_tx=users,
        num_streams_per_tx=d,
        **common,
    )
    qam = {"constellation_type": "qam", "num_bits_per_symbol": width, **common}
    mapper, demapper = phy.mapping.Mapper(**qam), phy.mapping.Demapper("app", **qam)
    grid_mapper = phy.ofdm.ResourceGridMapper(grid, **common)
    channel = phy.channel.ApplyOFDMChannel(**common)
    if frame.code == "ldpc":
        encoder = phy.fec.ldpc.LDPC5GEncoder(
            k=frame.block_bits, n=frame.block_length, num_bits_per_symbol=width, **common
        )
        decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, hard_out=False, num_iter=20, **common)
    current: dict[str, Tensor] = {}

    def combine(y: Tensor, h: Tensor, s: Tensor, **_: object) -> tuple[Tensor, Tensor]:
        W = current["filters"]
        gains = W @ h
        wanted = fw.einsum("...ii->...i", gains)
        crosstalk = fw.total(fw.power(gains), -1) - fw.power(wanted)
        noise = fw.real(fw.total((W @ s) * fw.conj(W), -1)) + crosstalk
        return (W @ y[..., None])[..., 0] / wanted, noise / fw.power(wanted)

    layout = {"resource_grid": grid, "stream_management": streams, **common}
    equaliser = (
        phy.ofdm.LMMSEEqualizer(**layout)
        if receiver == "lmmse"
        else phy.ofdm.OFDMEqualizer(equalizer=combine, **layout)
    )

    def link(
        bits: Tensor,
        h: Tensor,
        precoders: Sequence[Tensor],
        no: Tensor,
        combiners: Sequence[Tensor],
    ) -> Tensor:
        if frame.code == "ldpc":
            bits = encoder(fw.reshape(bits, (-1, frame.block_bits)))
        bits = fw.reshape(bits, (-1, users, d, frame.blocks * frame.block_length))
        x = grid_mapper(mapper(bits))
        x = fw.reshape(x, (-1, users * d, frame.symbols, frame.subcarriers))
        sent, effective = [], []
        for V, own, columns in zip(
            precoders, network.stream_slices, network.tx_slices, strict=True
        ):
            sent.append(fw.einsum("bfms,bstf->bmtf", V, x[:, own]))
            effective.append(h[..., columns] @ V)

        def in_sionna_order(matrix: Tensor, transmitters: int) -> Tensor:
            split = (users, antennas, transmitters, matrix.shape[3] // transmitters, 1)
            by_link = fw.reshape(matrix, (-1, frame.subcarriers, *split))
            return fw.permute(by_link, (0, 2, 3, 4, 5, 6, 1))

        y = channel(fw.concat(sent, 1)[:, None], in_sionna_order(h, 1), no)
        known = fw.concat([in_sionna_order(fw.concat(effective, 3), users)] * frame.symbols, 5)
        filters = fw.permute(fw.adjoint(fw.concat(list(combiners), 2)), (0, 2, 1, 3, 4))
        current["filters"] = filters[:, :, None]
        llrs = demapper(*equaliser(y, known, 0 * no, no))
        if frame.code == "ldpc":
            llrs = decoder(fw.reshape(llrs, (-1, frame.block_length)))
        return fw.reshape(llrs, (-1, users * d, frame.bits))

    return link
