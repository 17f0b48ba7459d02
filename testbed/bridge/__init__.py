"""ZeroMQ sockets that carry beamformers to front ends."""
