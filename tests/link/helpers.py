"""What the tests of the link share. Those that need Sionna load it through ``framework``."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np

from tests.helpers import missing


def framework():
    if not find_spec("sionna"):
        missing('needs Sionna: pip install ".[tensorflow]"')
    return import_module("testbed.link.framework")


def random_bits(network, frame, frames):
    shape = frames, network.total_streams, frame.bits
    return np.random.default_rng(1).integers(2, size=shape).astype(float)


def random_beams(network, batch):
    """Precoders and combiners that align nothing and have no special norm."""
    rng, d = np.random.default_rng(2), network.streams
    sizes = list(zip(network.users, network.bs_antennas, network.user_antennas, strict=True))

    def draw(*shape):
        return rng.standard_normal((*batch, *shape, 2)) @ [0.3, 0.3j]

    return [draw(m, k * d) for k, m, _ in sizes], [draw(k, n, d) for k, _, n in sizes]


def run(block, *arguments):
    fw = framework()
    with fw.seeded(np.random.default_rng(3)):
        return fw.to_numpy(block(*arguments))


def agrees(wrong, expected_rate):
    """Within five standard deviations. The bits of a symbol may fail together, hence the 2."""
    expected = expected_rate * wrong.size
    return abs(wrong.sum() - expected) <= 5 * np.sqrt(2 * expected)


def resumed(command, monkeypatch, module, task_name, chunks):
    """The result of a command that is interrupted in its third chunk, and then given again."""
    task, calls = getattr(module, task_name), []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return task(*arguments)

    monkeypatch.setattr(module, task_name, interrupted)
    assert command("--out", "r.csv").code != 0
    assert command("--out", "r.csv", "--seed", 1).refused("seed was 0")
    result = command("--out", "r.csv").json
    assert len(calls) == chunks + 1  # No finished chunk was worked out twice.
    return result
