"""Rigs: one validated description of a network, its waveform, its endpoints and its channel."""

from testbed.config.files import load_rig, shipped_rigs
from testbed.config.schema import Rig

__all__ = ["Rig", "load_rig", "shipped_rigs"]
