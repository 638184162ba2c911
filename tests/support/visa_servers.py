"""VXI-11 and HiSLIP servers in front of a SCPI emulator.

As on a bus, the instrument has one output queue for all sessions: a reply that nobody read stays there until
a device clear.
"""

import select
import socket
import struct
from contextlib import suppress

from harness.virtual.instruments.server import HOST, LoopbackServer


def read_exactly(connection, size):
    data = connection.recv(size, socket.MSG_WAITALL) if size else b""
    if len(data) < size:
        raise ConnectionError
    return data


class Gateway:
    def __init__(self, emulator):
        self.clears = 0
        self._port = int(emulator.options()["address"].split("::")[2])
        self._instrument = socket.create_connection((HOST, self._port))
        self.server = LoopbackServer(type(self).__name__, self.serve)
        self.server.start()

    def close(self):
        self.server.close()
        self._instrument.close()

    def clear(self):
        self.clears += 1
        self._instrument.close()
        self._instrument = socket.create_connection((HOST, self._port))

    def read_line(self, timeout):
        line = b""
        with suppress(ValueError):  # A device clear has closed the socket.
            while not line.endswith(b"\n") and select.select([self._instrument], [], [], timeout)[0]:
                line += read_exactly(self._instrument, 1)
        return line


class Vxi11(Gateway):
    """The core channel of VXI-11, over ONC RPC. The address names its port, so it needs no port mapper."""

    @property
    def address(self):
        return f"TCPIP::{HOST},{self.server.port}::INSTR"

    def serve(self, connection):
        while True:
            (mark,) = struct.unpack(">I", read_exactly(connection, 4))
            call = read_exactly(connection, mark & 0x7FFFFFFF)
            xid, procedure = struct.unpack(">I16xI", call[:24])
            reply = struct.pack(">6I", xid, 1, 0, 0, 0, 0) + self.result(procedure, call[40:])
            connection.sendall(struct.pack(">I", 0x80000000 | len(reply)) + reply)

    def result(self, procedure, arguments):
        if procedure == 10:  # create_link
            return struct.pack(">4I", 0, 1, 0, 1024)
        if procedure == 11:  # device_write
            (size,) = struct.unpack(">I", arguments[16:20])
            self._instrument.sendall(arguments[20 : 20 + size])
            return struct.pack(">2I", 0, size)
        if procedure == 12:  # device_read, whose error 15 is a time-out
            line = self.read_line(struct.unpack(">I", arguments[8:12])[0] / 1000)
            return struct.pack(">3I", 0 if line else 15, 4, len(line)) + line + bytes(-len(line) % 4)
        if procedure == 15:
            self.clear()
        return bytes(4)


class Hislip(Gateway):
    HEADER = struct.Struct(">2sBBIQ")
    DATA, DATA_END, CLEAR_COMPLETE = 6, 7, 8
    #: The types that answer the two initialisations, the message size and the two halves of a clear.
    ANSWERS = ((0, 1), (17, 18), (15, 16), (19, 23), (CLEAR_COMPLETE, 9))

    @property
    def address(self):
        return f"TCPIP::{HOST}::hislip0,{self.server.port}::INSTR"

    def serve(self, connection):
        def send(kind, parameter, payload):
            connection.sendall(self.HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)

        asked = None
        while True:
            awaited = [connection] if asked is None else [connection, self._instrument]
            if connection not in select.select(awaited, [], [])[0]:
                send(self.DATA_END, asked, self.read_line(1))
                asked = None
                continue
            _, kind, _, parameter, size = self.HEADER.unpack(read_exactly(connection, self.HEADER.size))
            payload = read_exactly(connection, size)
            if kind in (self.DATA, self.DATA_END):
                self._instrument.sendall(payload)
                asked = parameter
                continue
            if kind == self.CLEAR_COMPLETE:
                self.clear()
            send(dict(self.ANSWERS)[kind], 0x01000001 if kind == 0 else 0, payload if kind == 15 else b"")
