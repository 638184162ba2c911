"""Reads and writes the Security-Client, Security-Server and Security-Verify headers (TS 33.203 annex H)."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from harness.sip.errors import violation
from harness.sip.headers import Params, split_params
from harness.sip.message import Request
from harness.sip.uri import parse_number

NAME = "ipsec-3gpp"
#: The pairs of `alg` and `ealg` that the SS has, the one that it prefers first.
ALGORITHMS = (
    ("hmac-sha-1-96", "aes-cbc"),
    ("hmac-sha-1-96", "null"),
    ("hmac-md5-96", "aes-cbc"),
    ("hmac-md5-96", "null"),
)

#: One element of a header's list: a mechanism's name and its parameters, in the form in which they compare.
Entry = tuple[str, Params]

_NUMBERS = {"spi-c": 2**32 - 1, "spi-s": 2**32 - 1, "port-c": 65535, "port-s": 65535}


@dataclass(frozen=True)
class Mechanism:
    """One side's half of an agreement. Each SPI is the one under which that side receives on that port."""

    alg: str
    ealg: str
    spi_c: int
    spi_s: int
    port_c: int
    port_s: int

    def __str__(self) -> str:
        return (
            f"{NAME};q=0.1;prot=esp;mod=trans;spi-c={self.spi_c};spi-s={self.spi_s};"
            f"port-c={self.port_c};port-s={self.port_s};alg={self.alg};ealg={self.ealg}"
        )


def read_entries(request: Request, header: str) -> list[Entry]:
    """Returns the entries of a header, without those that protect media. Raises `SipSyntaxError`."""
    return [entry for entry in map(read_entry, request.values(header)) if "mediasec" not in entry[1]]


def read_entry(text: str) -> Entry:
    name, params = split_params(text.lower())
    return name, {key: value and _plain_number(value) for key, value in params.items()}


def _plain_number(value: str) -> str:
    """Drops the zeros that do not change a number, since an SPI may be padded to ten digits."""
    if value.replace(".", "", 1).isdigit():
        with suppress(ValueError):
            return repr(float(value)).removesuffix(".0")
    return value


def choose(offer: Iterable[Entry]) -> Mechanism | None:
    """Returns the entry of a UE's offer that the SS prefers, if it has any. Raises `SipSyntaxError`."""
    usable = {
        (params.get("alg"), params.get("ealg", "null")): params
        for name, params in reversed(list(offer))
        if (name, params.get("prot", "esp"), params.get("mod", "trans")) == (NAME, "esp", "trans")
    }
    for pair in ALGORITHMS:
        if params := usable.get(pair):
            return Mechanism(*pair, *(_number(params, name) for name in _NUMBERS))
    return None


def _number(params: Params, name: str) -> int:
    clause = "TS 33.203 annex H"
    if not (number := parse_number(params.get(name) or "", _NUMBERS[name], name, clause)):
        raise violation(f"{name} cannot be", "0", clause)
    return number


def difference(received: list[Entry], expected: list[Entry]) -> str:
    """Words the first way in which a repeated header differs from the original. It is empty if none does."""
    if len(received) != len(expected):
        return f"it has {len(received)} entries, expected {len(expected)}" if received else "it is missing"
    for (name, params), (expected_name, expected_params) in zip(received, expected, strict=True):
        if name != expected_name:
            return f"the mechanism is {name}, expected {expected_name}"
        for key in expected_params | params:
            if (got := params.get(key, "absent")) != (wanted := expected_params.get(key, "absent")):
                return f"{key} is {got}, expected {wanted}"
    return ""
