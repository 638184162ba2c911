"""Gives the virtual bench a network of its own, in which an ordinary user may do IPsec.

The process moves into one new network namespace, and the phone's sockets live in a second. A virtual cable
joins the two. Neither has a name or a way out, and both vanish with the process.
"""

import ctypes
import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from harness.linux import netlink
from harness.linux.tun import TUN_PATH
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError

_NEW_USER, _NEW_NETWORK = 0x10000000, 0x40000000
_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_MTU = 1400  # as on a mobile network, so that a long datagram travels in fragments
_LOOPBACK_MTU = 65536


@dataclass(frozen=True)
class PhoneNetwork:
    ss_host: str
    #: The phone's own address.
    host: str
    _namespace: int

    def join(self) -> None:
        """Moves the calling thread, and so the sockets that it makes from now on, to the phone's side."""
        _call("setns", self._namespace, _NEW_NETWORK)


#: A process can leave its first namespace only once, so there is at most one.
_made: list[PhoneNetwork] = []


def phone_network(ss_host: str) -> PhoneNetwork | None:
    """Returns the phone's side of the cable, if this process has made one for an SS at this address."""
    return next((network for network in _made if network.ss_host == ss_host), None)


def enter_namespaces(settings: Settings) -> None:
    """Moves this process into a network of its own, for good, if the station has `virtual.ipsec`.

    Call it before any thread is started. Raises `SettingsError` if the PC does not allow it.
    """
    station = settings.station
    if not (station.virtual and station.virtual.ipsec) or phone_network(station.ss.host):
        return
    where = settings.files["station"].where
    if ip_address(station.ss.host).is_loopback:
        raise SettingsError(f"{where('ss', 'host')}: virtual.ipsec needs an address such as 192.0.2.1")
    if problem := _obstacle():
        raise SettingsError(f"{where('virtual', 'ipsec')}: {problem}")
    try:
        make_namespaces(station.ss.host)
    except OSError as error:
        raise SettingsError(
            f"{where('virtual', 'ipsec')}: this PC does not let mcxbench make a network namespace "
            f"({error.strerror}). Allow unprivileged user namespaces, as docs/ipsec.md describes"
        ) from None


def _obstacle() -> str:
    if sys.platform != "linux":
        return "IPsec needs Linux. Choose the station virtual"
    if not os.access(TUN_PATH, os.R_OK | os.W_OK):
        return f"IPsec needs {TUN_PATH}. Run `sudo modprobe tun` and `sudo chmod 666 {TUN_PATH}`"
    if len(list(Path("/proc/self/task").iterdir())) > 1:
        return "the bench's network must be made before the program starts a thread"
    return ""


def make_namespaces(ss_host: str) -> PhoneNetwork:
    """Makes both namespaces and the cable, and leaves the calling thread on the SS's side."""
    ss = ip_address(ss_host)
    phone, prefix = str(ss - 1 if ss.packed[-1] >= 254 else ss + 1), 24 if ss.version == 4 else 64
    _leave_the_network()
    with _coming_back():
        _call("unshare", _NEW_NETWORK)
        network = PhoneNetwork(ss_host, phone, os.open(_OWN_NAMESPACE, os.O_RDONLY))
    netlink.add_veth_pair("ss", "phone", network._namespace)
    _set_up("ss", ss_host, prefix)
    with _coming_back():
        network.join()
        _set_up("phone", phone, prefix)
    _made[:] = [network]
    return network


def _leave_the_network() -> None:
    """Enters a new network namespace. Root gets no user namespace, which would bar others' files to it."""
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, "network namespaces need Linux")
    user, group = os.geteuid(), os.getegid()
    try:
        _call("unshare", _NEW_NETWORK)
    except PermissionError:
        _call("unshare", _NEW_USER | _NEW_NETWORK)
        maps = {"setgroups": "deny", "uid_map": f"{user} {user} 1", "gid_map": f"{group} {group} 1"}
        with suppress(PermissionError):  # Without the maps, the user only seems to be nobody.
            for name, text in maps.items():
                Path("/proc/self", name).write_text(text, "ascii")


def _set_up(device: str, address: str, prefix: int) -> None:
    netlink.bring_up("lo", _LOOPBACK_MTU)
    netlink.bring_up(device, _MTU)
    netlink.add_address(device, address, prefix)


@contextmanager
def _coming_back() -> Iterator[None]:
    here = os.open(_OWN_NAMESPACE, os.O_RDONLY)
    try:
        yield
    finally:
        _call("setns", here, _NEW_NETWORK)
        os.close(here)


def _call(name: str, *arguments: int) -> None:
    """Calls the C library, since Python has `os.unshare` and `os.setns` only from 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
