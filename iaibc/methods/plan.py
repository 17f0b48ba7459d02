"""What a method answers when it is given its settings."""

from collections.abc import Callable
from dataclasses import dataclass

from iaibc.closed_form.allocation import Allocation
from iaibc.solution import Estimates, Solution


@dataclass(frozen=True)
class Plan:
    """How a method will go about one call of ``design``.

    Attributes:
        method: the name of what runs; never "auto".
        solve: the finished beamformers for a chunk.
        chunk_size: the most estimates to hand it at once, or None for all, in the caller's thread.
        threaded: False if the work is too little to share.
        allocations: those that it searches.
        workspace: bytes that a thread needs, if not ``memory.covariance_workspace``.
        blockwise: whether a chunk of any size stays in the cache, at one SNR.
    """

    method: str
    solve: Callable[[Estimates], Solution]
    chunk_size: int | None
    threaded: bool = True
    allocations: tuple[Allocation, ...] = ()
    workspace: int | None = None
    blockwise: bool = False
