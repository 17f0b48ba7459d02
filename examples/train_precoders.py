"""Learn to correct the engine's precoders for imperfect CSI, by gradients through the link.

The engine gives every stream the same power, and trusts its estimate. Three numbers are learned
here: two set a stream's power from the SINR that the engine expects, and one bends its precoder
towards the matched filter. It runs unchanged on TensorFlow and on PyTorch.

    python examples/train_precoders.py
"""

from dataclasses import dataclass

import numpy as np
import typer

import iaibc
from testbed.link import ChannelModel, Csi, Frame, Link
from testbed.link import framework as fw
from testbed.runs.error_counts import ErrorCount

NETWORK = iaibc.Network.parse("(3,[3,3,3],1,7,7,7/5,5,5)")
FRAME = Frame("qpsk", subcarriers=4, symbols=4, pilots="block")
SNR_DB = 15


@dataclass(frozen=True)
class Batch:
    """Frames on new channels, with the engine's design for a noisy estimate of each."""

    bits: np.ndarray
    channel: np.ndarray
    estimate: np.ndarray
    design: iaibc.Design

    @classmethod
    def draw(cls, frames: int, rng: np.random.Generator) -> "Batch":
        """Flat Rayleigh channels, each sounded four times."""
        channel = ChannelModel(NETWORK).draw(frames, rng)
        estimate = Csi("estimated", soundings=4).acquire(channel, NETWORK, SNR_DB, rng)
        bits = rng.integers(2, size=(frames, NETWORK.total_streams, FRAME.bits)).astype(float)
        return cls(bits, channel, estimate, iaibc.design(estimate, NETWORK, SNR_DB))


def corrected(weights: fw.Tensor, batch: Batch) -> list[fw.Tensor]:
    """Precoders from the estimate alone, with a power of 1 a BS. Zero weights change nothing."""
    design, precoders = batch.design, []
    for cell, streams in enumerate(NETWORK.stream_slices):
        own = NETWORK.links(batch.estimate, cell, cell)
        matched = np.einsum("...knm,...kn->...mk", own.conj(), design.combiners[cell][..., 0])
        matched /= np.linalg.norm(matched, axis=-2, keepdims=True)
        beams = fw.tensor(design.precoders[cell]) + fw.scaled(fw.tensor(matched), weights[2])
        level = np.log10(design.sinr[..., None, streams])
        level = fw.tensor(level - level.mean(axis=-1, keepdims=True))
        beams = fw.scaled(beams, fw.exp(weights[0] * level + weights[1] * level**2))
        precoders.append(
            fw.scaled(beams, fw.total(fw.power(beams), (2, 3))[..., None, None] ** -0.5)
        )
    return precoders


def send(link: Link, weights: fw.Tensor, batch: Batch) -> fw.Tensor:
    """LLRs after the true channel."""
    precoders, no = corrected(weights, batch), 10 ** (-SNR_DB / 10)
    return link(batch.bits, batch.channel, precoders, no, batch.design.combiners)


def train(link: Link, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Minimise the bits' cross-entropy by RMSprop, on new channels at every step."""
    weights, squares = np.zeros(3), np.zeros(3)
    for step in range(steps):
        batch = Batch.draw(128, rng)

        def cross_entropy(weights: fw.Tensor, batch: Batch = batch) -> fw.Tensor:
            return fw.mean(fw.softplus(send(link, weights, batch) * fw.tensor(1 - 2 * batch.bits)))

        _, (gradient,) = fw.value_and_gradients(cross_entropy, [weights])
        squares += (gradient**2 - squares) / min(step + 1, 10)
        weights -= 0.1 * (1 - step / steps) * gradient / np.sqrt(squares)
    return weights


def main(steps: int = 100, test_frames: int = 4000, seed: int = 0) -> None:
    """Train, then compare with the engine's design on channels that training never saw."""
    link, rng = Link(NETWORK, FRAME, precision="double"), np.random.default_rng(seed)
    with fw.seeded(rng):
        learned = train(link, steps, rng)
        print("Learned weights:", learned.round(2))
        unseen = Batch.draw(test_frames, rng)
        for name, weights in (("Engine", np.zeros(3)), ("Trained", learned)):
            wrong = (fw.to_numpy(send(link, fw.tensor(weights), unseen)) > 0) != unseen.bits
            count = ErrorCount(wrong[0].size).plus(wrong.sum(axis=(1, 2)))
            ber = count.interval(unseen_burst=count.size / 2)
            print(f"{name:8} BER {ber.value:.2e} (95%: {ber.low:.2e} to {ber.high:.2e})")


if __name__ == "__main__":
    typer.run(main)
