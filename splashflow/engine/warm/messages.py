"""What a worker and a fork server say to each other over their socket."""

import marshal
import socket
import struct
from collections.abc import Sequence
from typing import Any

_LENGTH = struct.Struct("I")
_MOST_DESCRIPTORS = 3


class Unfit(BaseException):
    """A script cannot start warm. The message completes the words "started cold, because".

    It is no `Exception`, so that it passes through the import of a library that catches those.
    """


def send(connection: socket.socket, message: Any, descriptors: Sequence[int] = ()) -> None:
    """Send a value that is made of built-in types, with copies of some file descriptors."""
    content = marshal.dumps(message)
    socket.send_fds(connection, [_LENGTH.pack(len(content))], descriptors)
    connection.sendall(content)


def receive(connection: socket.socket) -> tuple[Any, list[int]]:
    """Return the next value and its file descriptors. Raises EOFError if the other side has gone."""
    try:
        header, descriptors, _, _ = socket.recv_fds(connection, _LENGTH.size, _MOST_DESCRIPTORS)
        [length] = _LENGTH.unpack(header)
        content = b""
        while len(content) < length and (part := connection.recv(length - len(content))):
            content += part
    except (ConnectionError, struct.error):
        raise EOFError from None
    return marshal.loads(content), descriptors
