"""Where channels come from."""

from testbed.channels.trace import Trace, open_trace

__all__ = ["Trace", "open_trace"]
