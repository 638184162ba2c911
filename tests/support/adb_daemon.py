"""Stands in for a phone's adb daemon, so that a real adb server can reach the emulated phone.

It speaks adb's transport protocol, and passes each stream on to the emulated phone's own adb server.
"""

import contextlib
import itertools
import socket
import struct
import threading

from harness.virtual.instruments.server import LoopbackServer

#: From this version on, packets need no checksum.
VERSION = 0x01000001
BANNER = b"device::ro.product.name=virtual;ro.product.model=Virtual;ro.product.device=virtual;features=cmd"


class AdbDaemon(LoopbackServer):
    def __init__(self, phone_options, *, authorised=True):
        super().__init__("adbd", self._transport)
        self._phone, self._authorised = phone_options, authorised

    def _stream(self, service):
        """Returns a socket to the phone's service, or None if it refuses."""
        stream = socket.create_connection((self._phone["adb"]["host"], self._phone["adb"]["port"]))
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for request in (f"host:transport:{self._phone['serial']}".encode(), service):
            stream.sendall(b"%04x%s" % (len(request), request))
            if stream.recv(4, socket.MSG_WAITALL) != b"OKAY":
                stream.close()
                return None
        return stream

    def _transport(self, link):
        lock, numbers, streams = threading.Lock(), itertools.count(1), {}

        def send(command, first, second, data=b""):
            (code,) = struct.unpack("<I", command)
            with lock:
                link.sendall(
                    struct.pack("<6I", code, first, second, len(data), sum(data), ~code % 2**32) + data
                )

        def relay(own, theirs, stream, ready):
            with contextlib.suppress(OSError), stream:
                while (data := stream.recv(65536)) and ready.acquire(timeout=30):
                    send(b"WRTE", own, theirs, data)
                ready.acquire(timeout=30)
                send(b"CLSE", own, theirs)

        while len(header := link.recv(24, socket.MSG_WAITALL)) == 24:
            command, theirs, own, length = struct.unpack_from("<4s3I", header)
            data = link.recv(length, socket.MSG_WAITALL) if length else b""
            if command == b"CNXN" and self._authorised:
                send(b"CNXN", VERSION, 1 << 18, BANNER)
            elif command == b"CNXN" or (command == b"AUTH" and theirs == 2):
                send(b"AUTH", 1, 0, bytes(20))  # no signature will do, and nobody accepts the public key
            elif command == b"OPEN" and (stream := self._stream(data.rstrip(b"\0"))):
                streams[own := next(numbers)] = stream, threading.Semaphore()
                send(b"OKAY", own, theirs)
                threading.Thread(target=relay, args=(own, theirs, *streams[own]), daemon=True).start()
            elif command == b"OPEN":
                send(b"CLSE", 0, theirs)
            elif command in (b"WRTE", b"OKAY", b"CLSE") and own in streams:
                stream, ready = streams[own]
                with contextlib.suppress(OSError):
                    if command == b"WRTE":
                        send(b"OKAY", own, theirs)
                        stream.sendall(data)
                    else:
                        ready.release()
                    if command == b"CLSE":
                        streams.pop(own)[0].shutdown(socket.SHUT_RDWR)
