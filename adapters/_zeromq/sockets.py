"""ZeroMQ sockets that never hang on closing, and say what is wrong with an address."""

import re

import zmq

from streamlls._base.errors import InputError
from streamlls.adapters._live.address import Address

Socket = zmq.Socket[bytes]


def endpoint(address: Address, bind: bool) -> str:
    """Return the address's ZeroMQ endpoint, if it is a usable one."""
    target = address.target
    if re.fullmatch(r"ipc://.+", target) and address.scheme == "zmq":
        return target
    parts = re.fullmatch(r"tcp://([\w.*-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", target, re.ASCII)
    if not parts or not 0 < int(parts[2]) < 65536:
        raise InputError(
            f"{address.text!r} needs a host and a port from 1 to 65535, "
            f"as in {address.scheme}:tcp://127.0.0.1:5555"
        )
    if parts[1] == "*" and not bind:
        raise InputError(f"cannot connect to {target}: name a host, or add ?bind to listen there")
    # ZeroMQ looks names up when it connects, but not when it binds.
    return f"tcp://127.0.0.1:{parts[2]}" if parts[1] == "localhost" else target


def new_socket(context: zmq.Context[Socket], kind: int) -> Socket:
    """Return a socket that discards what is unsent when it is closed."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.reconnect_ivl = 50
    # A machine that loses power closes nothing, and the connection would wait for it for ever.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 5
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 1, 5
    return socket


def attach(socket: Socket, target: str, bind: bool) -> None:
    """Bind or connect the socket; close it if that fails."""
    try:
        socket.ipv6 = "[" in target
        (socket.bind if bind else socket.connect)(target)
    except zmq.ZMQError as error:
        socket.close()
        remedy = "check the address"
        if error.errno == zmq.EADDRINUSE:
            remedy = "choose another port, or add ?connect if the other program listens there"
        elif bind:
            remedy = "give an address of this machine, or add ?connect to reach another one"
        verb = "listen on" if bind else "connect to"
        raise InputError(
            f"cannot {verb} {target}: {zmq.strerror(error.errno or 0)}; {remedy}"
        ) from None
