"""Binding and connecting, with CURVE where a rig has keys."""

from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.z85 import Z85CHARS

from iaibc import InputError
from testbed.config import Rig
from testbed.config.endpoints import check_endpoint

_ROLES = ("server", "client")


def loop_endpoints(rig: Rig, insecure: bool) -> tuple[str, str]:
    """A rig's feedback and publish endpoints, if they are on loopback, encrypted or allowed."""
    allowed = insecure or rig.loop.keys is not None
    remedy = "give CURVE keys with --keys FOLDER, or add --insecure"
    feedback, publish = (
        check_endpoint(endpoint, allowed, remedy)
        for endpoint in (rig.loop.feedback, rig.loop.publish)
    )
    return feedback, publish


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


def connect(socket: zmq.Socket, endpoint: str) -> None:
    """Connect to a checked endpoint, now or whenever something binds it."""
    if "*" in endpoint:
        raise InputError(f"Cannot connect to {endpoint}. Give the server's address and port.")
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    # A server whose machine lost power closes nothing, and only a probe finds that out.
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
    socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 5)
    socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 2)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"Cannot connect to {endpoint}: {error}. Check the address.") from error


def create_keys(folder: Path) -> None:
    """Write a key pair for the server and one for its front ends."""
    if any(folder.glob("*.key*")):
        raise InputError(f"{folder} already holds keys. Use them, or choose another folder.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for role in _ROLES:
        secret = folder / f"{role}.key_secret"
        secret.touch(mode=0o600)
        zmq.auth.create_certificates(folder, role)


def secure_server(folder: Path, *sockets: zmq.Socket) -> ThreadAuthenticator:
    """Admit only the holders of the public keys in a folder. The caller stops the result."""
    public, secret = _key_pair(folder, "server")
    for path in {folder / "client.key", *folder.glob("*.key")}:
        _read_keys(path)
    for socket in sockets:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_server = public, secret, True
    authenticator = ThreadAuthenticator(sockets[0].context)
    authenticator.start()
    authenticator.configure_curve(location=folder)
    return authenticator


def secure_client(folder: Path, *sockets: zmq.Socket) -> None:
    """Talk only to the server whose public key is in a folder."""
    public, secret = _key_pair(folder, "client")
    server, _ = _read_keys(folder / "server.key")
    for socket in sockets:
        socket.curve_publickey, socket.curve_secretkey = public, secret
        socket.curve_serverkey = server


def _key_pair(folder: Path, role: str) -> tuple[bytes, bytes]:
    path = folder / f"{role}.key_secret"
    public, secret = _read_keys(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key. Copy the file again.")
    return public, secret


def _read_keys(path: Path) -> tuple[bytes, bytes | None]:
    remedy = "Make keys with iaibc serve --new-keys FOLDER, and copy them unchanged."
    try:
        keys = zmq.auth.load_certificate(path)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"Cannot read the key {path}. {remedy}") from error
    if any(key is not None and (len(key) != 40 or set(key) - set(Z85CHARS)) for key in keys):
        raise InputError(f"The key in {path} is damaged. {remedy}")
    return keys
