"""One VISA session with an instrument, through PyVISA-py or a vendor's library."""

import re
import select
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from drivers.errors import LinkError
from drivers.retry import ConnectionLost

PYVISA_PY = "@py"
_MANAGER_LOCK = threading.Lock()


class _Socket(socket.socket):
    """Mends PyVISA-py, which takes a closed peer for a silent one and waits without limit to write."""

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if data := super().recv(size, flags):
            return data
        raise ConnectionResetError("the instrument closed the connection")

    def send(self, data: Any, flags: int = 0, /) -> int:
        self.sendall(data, flags)
        if not select.select([], [self], [], self.gettimeout())[1]:
            raise ConnectionError("the instrument takes no more data")
        return len(data)


class VisaSession:
    """Raises `ConnectionLost` for a fault that may pass, and is then closed. It takes no lock."""

    def __init__(self, device: str, address: str, library: str, timeout: float) -> None:
        #: Whether the session is a raw socket, which has no device clear and no bus messages.
        self.raw = address.upper().endswith("::SOCKET")
        self._device = device
        self._address = address
        self._library = library
        self._timeout = timeout
        self._resource: Any = None

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def open(self, limit: float) -> None:
        self.close()
        manager = self._manager()
        with self._guarded(limit):
            try:
                resource = manager.open_resource(self._address, open_timeout=round(limit * 1000))
            except ValueError as error:
                raise self._cannot_reach(error) from None
            self._resource = resource
            resource.read_termination = "\n"
            resource.timeout = limit * 1000
            if type(resource.visalib).__module__.startswith("pyvisa_py"):
                self._mend(resource.visalib.sessions[resource.session])
            self.raw = resource.resource_class == "SOCKET"
            # On a bus, a reply that nobody read stays in the instrument when the session ends.
            if not self.raw:
                resource.clear()

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def send(self, message: bytes, limit: float) -> None:
        with self._guarded(limit):
            self._resource.timeout = limit * 1000
            self._resource.write_raw(message + b"\n")

    def exchange(self, message: bytes, limit: float) -> str:
        self.send(message, limit)
        with self._guarded(limit):
            return str(self._resource.read_raw().decode("latin-1").strip())

    def _manager(self) -> Any:
        import pyvisa

        try:
            with _MANAGER_LOCK:
                return pyvisa.ResourceManager(self._library)
        except (OSError, ValueError, pyvisa.Error) as error:
            problem = f"needs the VISA library {self._library}, which cannot be loaded: {_one_line(error)}"
            remedy = f"Install it, or set visa_library to {PYVISA_PY!r}"
            raise LinkError(self._device, problem, remedy, setting="visa_library") from None

    def _cannot_reach(self, error: ValueError) -> LinkError:
        problem, remedy = f"cannot be opened: {_one_line(error)}", "Check the address"
        if re.search("install|backend", str(error), re.IGNORECASE):
            remedy = (
                "Run pip install 'mcxbench[visa]' and install the system's GPIB driver or libusb, "
                "or set visa_library to a vendor's VISA"
            )
        return LinkError(self._device, problem, remedy, setting="address")

    def _mend(self, session: Any) -> None:
        # A raw session holds its socket itself, and a VXI-11 session holds it in its RPC client.
        for holder, name in ((session, "interface"), (session.interface, "sock")):
            if isinstance(plain := getattr(holder, name, None), socket.socket):
                mended = _Socket(fileno=plain.detach())
                mended.settimeout(self._timeout)
                mended.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                setattr(holder, name, mended)

    @contextmanager
    def _guarded(self, limit: float) -> Iterator[None]:
        """Closes the session when an exchange breaks off, since its reply would answer the next query."""
        try:
            yield
        except BaseException as error:
            self.close()
            if isinstance(error, LinkError) or not isinstance(error, Exception):
                raise
            # PyVISA-py raises a bare Exception when it cannot connect, or hides the cause behind its own.
            cause = _root_cause(error)
            if isinstance(cause, TimeoutError) or re.search(
                "ERROR_TMO|error_timeout|-1073807339", str(cause)
            ):
                raise ConnectionLost(f"no answer in {limit:g} s") from None
            raise ConnectionLost(getattr(cause, "strerror", None) or _one_line(cause)) from None


def _root_cause(error: BaseException) -> BaseException:
    hidden = error.__cause__ or (error.__context__ if "RSRC_NFOUND" in str(error) else None)
    return _root_cause(hidden) if hidden else error


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split()).rstrip(".")
