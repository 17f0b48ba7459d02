"""The few operations that TensorFlow (Sionna 1) and PyTorch (Sionna 2) spell differently.

Nothing else in the project imports either. Sionna's own arguments are always passed by keyword,
because their order differs between the two.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from testbed.link.installation import sionna_version

Tensor: TypeAlias = Any

NAME = "tensorflow" if sionna_version().startswith("1.") else "torch"
phy: Any = import_module("sionna.phy")

_TF = NAME == "tensorflow"
_lib: Any = import_module(NAME)
_random_state = threading.RLock()

complex128 = _lib.complex128
concat, stack, reshape, einsum = _lib.concat, _lib.stack, _lib.reshape, _lib.einsum
sqrt, exp, cholesky = _lib.sqrt, _lib.exp, _lib.linalg.cholesky
if _TF:
    real, imag, conj, log = _lib.math.real, _lib.math.imag, _lib.math.conj, _lib.math.log
    permute, adjoint, total = _lib.transpose, _lib.linalg.adjoint, _lib.reduce_sum
    mean, relu, softplus = _lib.reduce_mean, _lib.nn.relu, _lib.nn.softplus
else:
    real, imag, conj, log = _lib.real, _lib.imag, _lib.conj, _lib.log
    permute, adjoint, total = _lib.permute, _lib.adjoint, _lib.sum
    mean, relu, softplus = _lib.mean, _lib.relu, _lib.nn.functional.softplus


def tensor(values: ArrayLike, dtype: Any = None) -> Tensor:
    """An array as a tensor on Sionna's device."""
    array = np.array(values)
    made = _lib.constant(array) if _TF else _lib.as_tensor(array, device=phy.config.device)
    return made if dtype is None else cast(made, dtype)


def to_numpy(x: Tensor) -> np.ndarray:
    """A tensor as an array, cut off from its gradients."""
    return np.asarray(x.numpy() if _TF else x.numpy(force=True))


def cast(x: Tensor, dtype: Any) -> Tensor:
    """TensorFlow mixes no types by itself, not even real with complex."""
    return _lib.cast(x, dtype) if _TF else x.to(dtype)


def shape(x: Tensor) -> Any:
    """The shape, also where a graph leaves the batch size open."""
    return _lib.shape(x) if _TF else x.shape


def power(x: Tensor) -> Tensor:
    """``|x|^2``, with a gradient at zero."""
    return real(x) * real(x) + imag(x) * imag(x)


def scaled(x: Tensor, factor: Tensor) -> Tensor:
    """A complex tensor times a real one."""
    return x * cast(factor, x.dtype)


def for_inference(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """The function in its fastest form without gradients: a graph, or plain PyTorch.

    XLA and ``torch.compile`` take long to compile and were measured to gain nothing here.
    """
    fast: Callable[..., Tensor] = (
        _lib.function(function, autograph=False) if _TF else _lib.no_grad()(function)
    )
    return fast


def value_and_gradients(
    loss: Callable[..., Tensor], arrays: Sequence[np.ndarray]
) -> tuple[float, list[np.ndarray]]:
    """``loss(*arrays)`` and its gradients; for a complex array, ``d/dRe + j d/dIm``."""
    inputs = [tensor(array) for array in arrays]
    if _TF:
        with _lib.GradientTape() as tape:
            tape.watch(inputs)
            value = loss(*inputs)
        gradients = tape.gradient(value, inputs)
    else:
        value = loss(*(x.requires_grad_() for x in inputs))
        gradients = _lib.autograd.grad(value, inputs)
    return float(to_numpy(value)), [to_numpy(gradient) for gradient in gradients]


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Sionna's random state is global. Seed it from ``rng``, and keep other threads off it."""
    with _random_state:
        phy.config.seed = int(rng.integers(2**63))
        yield
