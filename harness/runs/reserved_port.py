"""Reserves a port for a server that another process will start later."""

import errno
import random
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager

#: Below the ranges from which Linux, Windows and macOS serve port 0 and outgoing connections.
_PORTS = range(20000, 32768)
_TRIES = 200


@contextmanager
def reserved_port(host: str = "127.0.0.1") -> Iterator[int]:
    """Gives a port that is free for TCP and UDP, and that the system hands to nobody who asks for any port.

    On Linux it also stays bound, which keeps other reservations off it. A server that sets SO_REUSEADDR, as
    asyncio and most others do, can still listen on it.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in random.SystemRandom().sample(_PORTS, _TRIES):
        with socket.socket(family) as held, socket.socket(family, socket.SOCK_DGRAM) as probe:
            try:
                held.bind((host, port))
                probe.bind((host, port))
            except OSError as error:
                if error.errno in (errno.EADDRINUSE, errno.EACCES):
                    continue
                raise
            probe.close()
            if sys.platform == "linux":
                held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            else:
                held.close()
            yield port
            return
    raise OSError(errno.EADDRINUSE, f"no free port from {_PORTS[0]} to {_PORTS[-1]}")
