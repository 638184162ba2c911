"""Sets up network devices through rtnetlink(7), as the `ip` command does.

A child process such as `ip` would not inherit the capabilities that mcxbench was granted.
"""

import os
import socket
import struct
from ipaddress import ip_address

_AF_NETLINK = 16
_LINUX_FAMILY = {4: 2, 6: 10}
_NEW_LINK, _NEW_ADDRESS, _NEW_ROUTE = 16, 20, 24
_REQUEST_WITH_ACK, _CREATE = 0x5, 0x400
_IFF_UP = 1
_IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO, _IFLA_AF_SPEC, _IFLA_NET_NS_FD = 3, 4, 18, 26, 28
_IFA_ADDRESS, _IFA_LOCAL, _IFA_F_NODAD = 1, 2, 2
_RTA_OIF, _RTA_PRIORITY = 4, 6
_MAIN_TABLE, _STATIC, _UNICAST = 254, 4, 1
_LAST_RESORT = 0x7FFF0000  # a route's metric
_IPV4_SETTINGS = {"rp_filter": 8, "accept_local": 23, "route_localnet": 26}
_PATIENCE_S = 10


def bring_up(device: str, mtu: int, **ipv4: int) -> None:
    """Switches a device on. The keywords are its settings under net.ipv4.conf."""
    settings = b"".join(_number(_IPV4_SETTINGS[name], value) for name, value in ipv4.items())
    per_family = _attribute(_IFLA_AF_SPEC, _attribute(_LINUX_FAMILY[4], _attribute(1, settings)))
    _request(_NEW_LINK, 0, _link(device, _IFF_UP) + _number(_IFLA_MTU, mtu) + (per_family if ipv4 else b""))


def add_address(device: str, address: str, prefix: int) -> None:
    ip = ip_address(address)
    head = struct.pack("BBBBI", _LINUX_FAMILY[ip.version], prefix, _IFA_F_NODAD, 0, _index(device))
    _request(
        _NEW_ADDRESS, _CREATE, head + _attribute(_IFA_LOCAL, ip.packed) + _attribute(_IFA_ADDRESS, ip.packed)
    )


def add_last_resort_ipv6_route(device: str) -> None:
    """Adds a default route that every other route outranks."""
    head = struct.pack("8BI", _LINUX_FAMILY[6], 0, 0, 0, _MAIN_TABLE, _STATIC, 0, _UNICAST, 0)
    index = _index(device)
    _request(
        _NEW_ROUTE, _CREATE, head + _number(_RTA_OIF, index) + _number(_RTA_PRIORITY, _LAST_RESORT + index)
    )


def add_veth_pair(device: str, peer: str, peer_namespace: int) -> None:
    """Makes a virtual cable. Its other end lies in the network namespace with this file descriptor."""
    other_end = _attribute(1, _link(peer) + _number(_IFLA_NET_NS_FD, peer_namespace))
    kind = _attribute(1, b"veth") + _attribute(2, other_end)
    _request(_NEW_LINK, _CREATE, _link(device) + _attribute(_IFLA_LINKINFO, kind))


def _index(device: str) -> int:
    return socket.if_nametoindex(device)


def _link(name: str, flags: int = 0) -> bytes:
    return struct.pack("BxHiII", 0, 0, 0, flags, flags) + _attribute(_IFLA_IFNAME, name.encode() + b"\0")


def _attribute(kind: int, data: bytes) -> bytes:
    return struct.pack("HH", 4 + len(data), kind) + data + bytes(-len(data) % 4)


def _number(kind: int, value: int) -> bytes:
    return _attribute(kind, struct.pack("I", value))


def _request(kind: int, flags: int, body: bytes) -> None:
    with socket.socket(_AF_NETLINK, socket.SOCK_RAW) as link:
        link.settimeout(_PATIENCE_S)
        link.send(struct.pack("IHHII", 16 + len(body), kind, _REQUEST_WITH_ACK | flags, 1, 0) + body)
        if code := -struct.unpack_from("i", link.recv(65536), 16)[0]:
            raise OSError(code, os.strerror(code))
