"""Send one batch of frames, and count the errors."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

import iaibc
from iaibc.arrays import ComplexArray, FloatArray
from iaibc.rates import end_to_end, linear_snr, wanted_and_leaked
from testbed.link import framework as fw
from testbed.link.block import Link
from testbed.link.experiment import Experiment
from testbed.link.frame import Frame
from testbed.link.theory import uncoded_ber

_SINGLE_PRECISION_DB = 60  # Past this SNR, rounding errors would begin to rival the noise.


def send(
    experiment: Experiment,
    points: Sequence[tuple[str, float]],
    frames: range,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Run the same channels, bits and noise at each point, which is a method and an SNR in dB.

    No point's result depends on which others there are.

    Returns:
        ``bit_errors`` and ``block_errors`` as ``[points, frames, users]``; ``theory``, the sum over
        frames of the uncoded BER that the SINRs predict, as ``[points, users]``; and ``flagged``,
        the estimates without a design, as ``[points]``.
    """
    network, frame = experiment.network, experiment.frame
    sounded, H = experiment.source.draw_aged(frames.start, len(frames), rng)
    bits = rng.integers(2, size=(len(frames), network.total_streams, frame.bits), dtype=np.bool_)
    seed = rng.integers(2**63)
    sent, channel = fw.tensor(bits.astype(np.float32)), fw.tensor(H)
    found: dict[str, list] = {"bit_errors": [], "block_errors": [], "theory": [], "flagged": []}
    for method, snr_db in points:
        noise_rng = np.random.default_rng(seed)
        known = experiment.csi.acquire(sounded, network, snr_db, noise_rng)
        design = iaibc.design(known, network, snr_db, method, **experiment.options)
        link = _link(
            *(network, frame, experiment.receiver, experiment.evm_db),
            experiment.frequency_offsets,
            "double" if abs(snr_db) > _SINGLE_PRECISION_DB else "single",
        )
        no = np.array(1 / linear_snr(snr_db))
        with fw.seeded(noise_rng):
            llrs = fw.to_numpy(link(sent, channel, design.precoders, no, design.combiners))
        wrong = (llrs > 0) != bits
        by_block = wrong.reshape(len(frames), network.total_users, -1, frame.block_bits)
        errors = np.count_nonzero(by_block, axis=-1)
        sinr = design.sinr if known is H else _true_sinr(design, H, snr_db)
        predicted = uncoded_ber(sinr, frame.modulation).mean(axis=1).sum(axis=0)
        found["bit_errors"].append(errors.sum(axis=-1))
        found["block_errors"].append(np.count_nonzero(errors, axis=-1))
        found["theory"].append(predicted.reshape(network.total_users, -1).mean(axis=-1))
        found["flagged"].append(np.count_nonzero(~design.ok))
    return {name: np.array(values) for name, values in found.items()}


@lru_cache(maxsize=4)
def _link(
    network: iaibc.Network,
    frame: Frame,
    receiver: str,
    evm_db: float | None,
    frequency_offsets: tuple[float, ...],
    precision: str,
) -> Callable[..., fw.Tensor]:
    return fw.for_inference(
        Link(
            network,
            frame,
            receiver,
            evm_db=evm_db,
            frequency_offsets=frequency_offsets,
            # Without a code, decide for the nearest point, as the closed form does.
            demapping="maxlog" if frame.code == "none" else "app",
            precision=precision,
        )
    )


def _true_sinr(design: iaibc.Design, H: ComplexArray, snr_db: float) -> FloatArray:
    """On a channel other than the one designed for. The combiners have unit norm."""
    wanted, leaked = wanted_and_leaked(
        end_to_end(H, design.network, design.precoders, design.combiners)
    )
    return wanted / (leaked + 1 / linear_snr(snr_db))
