"""What a `multiprocess` pipe lacks: a time limit, and a way to pass a descriptor within it.

Outside Windows the pipe is a socket, so the kernel can limit every read and write alike: a message
that does not fit, one that stops half way, and the receipt that macOS and Python 3.14 expect for a
descriptor. One that is late raises `BlockingIOError`.
"""

from __future__ import annotations

import socket
import struct
import sys

from multiprocess import reduction
from multiprocess.connection import Connection


def limit_waits(connection: Connection, seconds: float) -> None:
    """Have each read and write at this end give up after so long."""
    if sys.platform != "win32":
        timeval = struct.pack("ll", *divmod(round(seconds * 1e6), 10**6))
        with _socket_of(connection) as end:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, timeval)
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, timeval)


def send_descriptor(connection: Connection, descriptor: int) -> None:
    """Give the process at the other end a copy of a file descriptor."""
    with _socket_of(connection) as end:
        reduction.sendfds(end, [descriptor])


def receive_descriptor(connection: Connection) -> int:
    """Return what `send_descriptor` sent."""
    with _socket_of(connection) as end:
        return reduction.recvfds(end, 1)[0]


def _socket_of(connection: Connection) -> socket.socket:
    end = socket.fromfd(connection.fileno(), socket.AF_UNIX, socket.SOCK_STREAM)
    end.setblocking(True)  # whatever the host gave to `socket.setdefaulttimeout`
    return end
