"""The compiled kernels or their plain twins, by the option ``backend``.

Importing a kernel compiles it, so each waits until it is asked for. A method asks when it makes its
plan: before any thread starts, and for an empty batch too.
"""

# ruff: noqa: PLC0415

from collections.abc import Callable
from functools import cache

from iaibc import phase, reception
from iaibc.closed_form.allocation import Allocation
from iaibc.closed_form.backend import Backend, Best
from iaibc.closed_form.reference import ReferenceBackend
from iaibc.iterative import leakage as plain_leakage
from iaibc.iterative import start, updates
from iaibc.solution import Measured


def closed_form(backend: str) -> type[Backend]:
    """The linear algebra of the closed form."""
    if backend == "numpy":
        return ReferenceBackend
    from iaibc.kernels.backend import KernelBackend

    return KernelBackend


def one_pass(backend: str, allocation: Allocation) -> Callable[..., Best | None] | None:
    """The quicker way through an exact search, if there is one."""
    if backend == "numpy":
        return None
    from iaibc.kernels import one_pass

    return one_pass.search if one_pass.suits(allocation) else None


def iteration(backend: str) -> Callable[[updates.Problem], updates.Outcome]:
    """Max-SINR and WMMSE."""
    if backend == "numpy":
        return updates.iterate
    from iaibc.kernels.iteration import iterate

    return iterate


def survey(backend: str) -> Callable[..., start.Survey]:
    """The scaled channels and the cold start for ``iteration``."""
    if backend == "numpy":
        return start.survey
    from iaibc.kernels.start import survey

    return survey


@cache
def phases(backend: str) -> Callable[..., None]:
    """Turning beamformers to the convention for phases."""
    if backend == "numpy":
        return phase.turn
    from iaibc.kernels.phase import turn

    return turn


def leakage(backend: str) -> Callable[..., plain_leakage.Subspaces]:
    """Minimum leakage."""
    if backend == "numpy":
        return plain_leakage.iterate
    from iaibc.kernels.leakage import iterate

    return iterate


def receiver(backend: str) -> Callable[..., Measured]:
    """Regularising, combining and measuring."""
    if backend == "numpy":
        return reception.reference
    from iaibc.kernels.reception import receive

    return receive
