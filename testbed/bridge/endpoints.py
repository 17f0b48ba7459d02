"""Which ZeroMQ endpoints may be used, and binding to them."""

import ipaddress
import re

import zmq

from iaibc import InputError

_TCP = re.compile(r"tcp://(?P<host>\[[^\]]+\]|[^:;\s]+):(?P<port>\d{1,5}|\*)")


def check_endpoint(endpoint: str, insecure: bool = False) -> str:
    """The endpoint in a form that ZeroMQ can bind, if it stays on this machine or may leave it."""
    match = _TCP.fullmatch(endpoint)
    if match is None or (match["port"] != "*" and int(match["port"]) > 65535):
        raise InputError(
            f"Cannot read the endpoint {endpoint!r}. Write tcp://HOST:PORT, "
            "for example tcp://127.0.0.1:5555."
        )
    host = "127.0.0.1" if match["host"] == "localhost" else match["host"]
    if not insecure and not _is_loopback(host):
        raise InputError(
            f"The endpoint {endpoint} is open to other machines, without encryption. "
            f"Use tcp://127.0.0.1:{match['port']}, or add --insecure."
        )
    return f"tcp://{host}:{match['port']}"


def bind(socket: zmq.Socket, endpoint: str) -> str:
    """Bind to a checked endpoint and return it, with the port filled in if that was ``*``."""
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            remedy = "Stop the program that uses this port, or choose another"
        else:
            remedy = "Give an address of this machine and a port from 1024 up"
        raise InputError(
            f"Cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}. {remedy}."
        ) from error
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
