"""What ``design`` returns."""

from dataclasses import dataclass, field

from iaibc.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from iaibc.network import Network


@dataclass(frozen=True, eq=False)
class Design:
    """Beamformers for a batch of channel estimates; ``...`` is the batch's shape.

    Users are in the caller's order everywhere. Where ``ok`` is False, the beamformers, rates, SINR,
    leakage and history are zero and the ordering is natural.

    Attributes:
        network: the network designed for.
        method: the method that ran; never "auto".
        precoders: for each BS ``[..., M, K*d]``, columns user by user, total power 1.
        combiners: for each cell ``[..., K, N, d]``, columns of unit norm.
        rates: ``[..., users]`` in bit/s/Hz, the paper's equation (2) on these beamformers.
        ok: ``[...]``, False where the estimate was unusable or alignment failed.
        sinr: ``[..., streams]``, linear, user by user.
        leakage: ``[..., streams]``, interference power over wanted power.
        orderings: for each cell ``[..., K]``, the user in each slot of its chains.
        designs_tested: ``[...]``; by the paper's formula for "alternating".
        iterations: ``[...]``; 0 for "natural" and "exact".
        history: ``[..., steps]``, the criterion J at the start and after each iteration, its last
            value repeated up to the batch's longest run. No steps for "natural" and "exact".
    """

    network: Network
    method: str
    precoders: tuple[ComplexArray, ...] = field(repr=False)
    combiners: tuple[ComplexArray, ...] = field(repr=False)
    rates: FloatArray = field(repr=False)
    ok: BoolArray = field(repr=False)
    sinr: FloatArray = field(repr=False)
    leakage: FloatArray = field(repr=False)
    orderings: tuple[IntArray, ...] = field(repr=False)
    designs_tested: IntArray = field(repr=False)
    iterations: IntArray = field(repr=False)
    history: FloatArray = field(repr=False)

    @property
    def sum_rate(self) -> FloatArray:
        """``[...]``, the rate of all users together in bit/s/Hz."""
        total: FloatArray = self.rates.sum(axis=-1)
        return total
