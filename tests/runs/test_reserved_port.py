import socket
import sys

import pytest

from harness.runs import reserved_port as module
from harness.runs.reserved_port import reserved_port


def test_a_server_can_take_the_port_again_and_again():
    with reserved_port() as port:
        for _ in range(2):
            with socket.create_server(("127.0.0.1", port)), socket.socket(type=socket.SOCK_DGRAM) as udp:
                udp.bind(("127.0.0.1", port))
                socket.create_connection(("127.0.0.1", port)).close()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can hold a port that a server may take")
def test_a_port_that_is_reserved_or_taken_for_udp_is_not_given(monkeypatch):
    with reserved_port() as port, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        monkeypatch.setattr(module, "_PORTS", [port, udp.getsockname()[1]])
        monkeypatch.setattr(module, "_TRIES", 2)
        with pytest.raises(OSError, match="no free port"), reserved_port():
            pass
