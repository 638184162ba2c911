"""Reads and parses a capture in a process of its own, so that the judging has a core to itself."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from operator import attrgetter
from typing import IO, Any

from harness.capture.messages import Captured, messages_in
from harness.capture.tshark import PacketReader, TlsWasDecrypted, UnreadableCapture, widen
from harness.sip.errors import SipSyntaxError
from harness.sip.headers import Via
from harness.sip.message import Request, Response
from harness.sip.parser import parse_message

#: A message with what the parser made of it. That is None if the capture has cut it short.
Decoded = tuple[Captured, Request | Response | SipSyntaxError | None]

_BATCH_OCTETS = 100_000
_END_S = 2


def decode(messages: Iterable[Captured]) -> Iterator[Decoded]:
    """Parses each message, in this process."""
    for captured in messages:
        try:
            yield captured, None if captured.cut else captured.error or parse_message(captured.raw)
        except SipSyntaxError as error:
            yield captured, error


def decode_in_background(reader: PacketReader) -> Iterator[Decoded]:
    """Gives the messages of a file, and raises what its reader raises. The reader's time limit holds."""
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    same_modules = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, env=same_modules) as process,
    ):
        assert process.stdin and process.stdout
        widen(process.stdout)
        try:
            with process.stdin:
                pickle.dump(reader, process.stdin)
            while isinstance(sent := pickle.load(process.stdout), list):
                yield from sent
        except (EOFError, OSError, pickle.UnpicklingError):
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip().rpartition("\n")[2] or "it was killed"
            raise UnreadableCapture(f"cannot read {reader.path}: the decoder has ended: {said}") from None
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_END_S)
            process.kill()
    if isinstance(sent, Exception):
        raise sent
    reader.broken_off, reader.skipped = sent.broken_off, sent.skipped


def _by_fields(kind: Any) -> Callable[[object], tuple[Any, ...]]:
    """Makes a dataclass quick to pickle. With slots, the default way is several times slower."""
    fields = attrgetter(*kind.__match_args__)
    return lambda value: (kind, fields(value))


def _serve(reader: PacketReader, out: IO[bytes]) -> None:
    """Sends lists of messages, and then either the reader or what it has raised."""
    reducers: dict[type, Any] = {kind: _by_fields(kind) for kind in (Request, Response, Via)}

    def send(value: object) -> None:
        pickler = pickle.Pickler(out, pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = reducers
        pickler.dump(value)
        out.flush()

    batch: list[Decoded] = []
    octets = 0
    try:
        with closing(iter(reader)) as packets:
            for decoded in decode(messages_in(packets)):
                batch.append(decoded)
                if (octets := octets + len(decoded[0].raw) + 1) > _BATCH_OCTETS:
                    send(batch)
                    batch, octets = [], 0
    except (UnreadableCapture, TlsWasDecrypted) as error:
        send(error)
    else:
        send(batch)
        send(reader)


if __name__ == "__main__":
    # The parent answers Ctrl-C with SIGTERM. Unwinding ends tshark, and a second signal would break that off.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    gc.set_threshold(50_000)
    with suppress(SystemExit):
        _serve(pickle.load(sys.stdin.buffer), sys.stdout.buffer)
    os._exit(0)  # An orderly exit would wait to write what nobody reads any more.
