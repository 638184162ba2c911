"""Checks what a CMW500 must have before a run: its options, its firmware and the DAU's network."""

import re
from ipaddress import IPv4Address, IPv4Network, IPv6Interface, ip_address

from drivers.base import Diagnosis
from drivers.errors import Refused
from drivers.scpi import ScpiLink, catalogue, fields, one_of

DAU_STATE = "SOUR:DATA:CONT:STAT"
DAU_CABLE = "SENS:DATA:CONT:LAN:DAU:STAT?"
CABLE_REMEDY = "Cable the LAN DAU port to this PC's network"
_IPV4 = "DATA:CONT:IPVF"
#: Each application, its name in the list of versions, and the first version with every command that we send.
_FIRMWARE = (("LTE signalling", r"LTE.?Sig", (3, 5, 40)), ("DAU", r"DAU|Data.?Appl", (3, 5, 10)))


def option_rows(link: ScpiLink, duplex: str, *, ipv6: bool) -> list[Diagnosis]:
    """Checks the licences. Without its filter, the list also holds those that have run out."""
    valid = set(re.findall(r"K[A-Z]+\d+", link.query("SYST:BASE:OPT:LIST? SWOP,VAL")))
    fdd = duplex == "FDD"
    needs = [
        (f"LTE {duplex} signalling", ["KS500" if fdd else "KS550"]),
        # No source says which of the two a TDD cell needs.
        ("advanced LTE signalling", ["KS510"] if fdd else ["KS510", "KS560"]),
        ("IPv4 through the DAU", ["KA100"]),
        *([("IPv6 through the DAU", ["KA150"])] if ipv6 else []),
    ]
    rows = []
    for subject, any_of in needs:
        if found := sorted(valid.intersection(any_of)):
            rows.append(Diagnosis(subject, True, f"CMW-{found[0]} is installed"))
        else:
            detail = f"CMW-{' or '.join(any_of)} is not listed as valid"
            rows.append(Diagnosis(subject, False, detail, "Have it installed, or its licence renewed"))
    return rows


def firmware_rows(link: ScpiLink) -> list[Diagnosis]:
    """Checks each application's version, or the base software's where the list does not name it."""
    listed, rows = link.query("SYST:BASE:OPT:VERS?"), []
    for name, package, least in _FIRMWARE:
        own = re.search(rf"(?i)(?:{package})[^,;]*,\s*[A-Z]?([\d.]+)", listed)
        version = own[1] if own else link.identity.get("firmware", "unknown")
        subject, wanted = f"{name} firmware", ".".join(map(str, least))
        if tuple(map(int, re.findall(r"\d+", version))) >= least:
            rows.append(Diagnosis(subject, True, version))
        else:
            rows.append(Diagnosis(subject, False, f"is {version}", f"Update it to {wanted} or later"))
    return rows


def dau_rows(link: ScpiLink, ss_host: str) -> list[Diagnosis]:
    try:
        state = link.query(f"{DAU_STATE}?")
    except Refused as refusal:
        return [Diagnosis("DAU", False, refusal.problem, "IP traffic needs the data application unit")]
    if state != "ON":
        detail = f"state {state}. A run switches it on, and only then can its network be checked"
        return [Diagnosis("DAU", True, detail, warning=True)]
    return [Diagnosis("DAU", True, "state ON"), cable_row(link), address_row(link, ss_host)]


def cable_row(link: ScpiLink) -> Diagnosis:
    if link.poll_as(one_of("CONN", "NOTC"), DAU_CABLE) == "CONN":
        return Diagnosis("DAU cable", True, "connected")
    return Diagnosis("DAU cable", False, f"has no network at LAN DAU: {DAU_CABLE} gives NOTC", CABLE_REMEDY)


def address_row(link: ScpiLink, ss_host: str) -> Diagnosis:
    """Checks that the DAU has a way to the SS, and addresses for the UE."""
    detail, problem = (_ipv6 if ":" in ss_host else _ipv4)(link, ss_host)
    if not problem:
        return Diagnosis("DAU address", True, f"{detail}; ss.host is {ss_host}")
    remedy = "On the instrument, give the DAU a static address and a UE pool on this PC's network"
    return Diagnosis("DAU address", False, f"{problem}: {detail}; ss.host is {ss_host}", remedy)


def _ipv4(link: ScpiLink, ss_host: str) -> tuple[str, str]:
    kind = link.query_as(one_of("AUT", "STAT", "DHCP"), f"CONF:{_IPV4}:ADDR:TYPE?")
    own, mask, gateway = (
        link.query_as(lambda reply: IPv4Address((catalogue(reply) or ["0.0.0.0"])[0]), query)
        for query in (f"SENS:{_IPV4}:CURR:{part}?" for part in ("IPAD", "SMAS", "GIP"))
    )
    pool = catalogue(link.query(f"SENS:{_IPV4}:{kind}:ADDR:CAT?"))
    network = IPv4Network((own, int(mask).bit_count()), strict=False)
    detail = (
        f"type {kind}, DAU {own}/{network.prefixlen}, gateway {gateway}, UE pool {' '.join(pool) or 'empty'}"
    )
    if own.is_unspecified or not pool:
        return detail, "has no address for itself or for the UE"
    if ss_host in (str(own), *pool):
        return detail, "uses this PC's address"
    # With AUT the DAU stands alone, and its gateway is internal.
    if ss_host and ip_address(ss_host) not in network and (kind == "AUT" or gateway.is_unspecified):
        return detail, "has no route to this PC"
    return detail, ""


def _ipv6(link: ScpiLink, ss_host: str) -> tuple[str, str]:
    kind = link.query("CONF:DATA:CONT:IPVS:ADDR:TYPE?")
    own = link.query_as(lambda reply: IPv6Interface(fields(reply)[0]), "SENS:DATA:CONT:IPVS:CURR:IPAD?")
    cut_off = kind == "AUTO" and ip_address(ss_host) not in own.network
    return f"type {kind}, DAU {own}", "has no route to this PC" if cut_off else ""
