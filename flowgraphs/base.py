"""What all blocks of this package are built on."""

from __future__ import annotations

import ctypes
import traceback
from collections.abc import Callable
from functools import wraps
from math import ceil
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from flowgraphs.host import Host

LENGTH_TAG = "burst_len"
FEEDBACK = pmt.intern("feedback")
TX_TIME, RX_TIME = pmt.intern("tx_time"), pmt.intern("rx_time")
RETRY_MS = 1
"""After a source has had nothing to give. GNU Radio would wait 250 ms, which is several bursts."""

_DONE = -1
_BUFFER_ITEMS = 2**16

Ports = list[np.ndarray]

_CAPSULE_ADDRESS = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_MEMORY: Any = ctypes.c_char * (2**31 - 1)  # Only as much of it is viewed as the scheduler offers.


def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """End the process on an exception. GNU Radio would end only the block's thread."""

    @wraps(method)
    def call(block: Any, *arguments: Any) -> Any:
        try:
            return method(block, *arguments)
        except Exception as error:
            traceback.print_exc()
            block.host.end(1, f"The block {block.name()} failed: {error!r}")
            return _DONE

    return call


class Block(gr.sync_block):  # type: ignore[misc]
    """A block with large buffers on both sides.

    Each call of a Python block is costly, and a burst that a radio gets in parts can underrun.
    GNU Radio sizes buffers by the output multiple, so that is large until they are allocated.
    """

    def __init__(self, host: Host, name: str, inputs: int, outputs: int, multiple: int = 1) -> None:
        gr.sync_block.__init__(self, name, [np.complex64] * inputs, [np.complex64] * outputs)
        self.host, self._multiple = host, multiple
        self._most = max(_BUFFER_ITEMS // 2, host.waveform.frame_samples)
        self.set_output_multiple(self._most)

    def wait_for(self, items: int) -> None:
        """Ask not to be called again before this many have come, as far as the buffers allow."""
        self.gateway.set_output_multiple(ceil(items / ceil(items / self._most)))

    def handle_general_work(self, count: int, _: Any, inputs: list, outputs: list) -> int:
        """Called by GNU Radio, whose own defines a class for every port in every call."""
        done: int = self.work(_views(inputs, count), _views(outputs, count))
        if done > 0 and inputs:
            self.gateway.consume_each(done)
        return done

    def start(self) -> bool:
        """Called by GNU Radio, in the block's own thread."""
        self.host.require_prepared()
        self.host.keep_to_core()
        self.set_output_multiple(self._multiple)
        return True


def _views(capsules: list, count: int) -> Ports:
    memories = [_MEMORY.from_address(_CAPSULE_ADDRESS(capsule, None)) for capsule in capsules]
    return [np.frombuffer(memory, np.complex64, count) for memory in memories]


def write(outputs: Ports, samples: np.ndarray) -> None:
    """Copy ``[ports, count]`` to the start of a block's output buffers."""
    for port, row in enumerate(samples):
        outputs[port][: len(row)] = row
