"""ZeroMQ between the engine and front ends. ``Client`` is for those who write their own."""

from testbed.bridge.client import Client

__all__ = ["Client"]
