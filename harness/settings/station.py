"""A station file: one bench, with its instruments and addresses."""

from ipaddress import ip_address
from typing import Annotated

from pydantic import AfterValidator, Field

from drivers.base import Options
from harness.settings.fields import DriverSection, Format, Name, Port, Seconds


def _one_address(host: str) -> str:
    try:
        address = ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        raise ValueError("must be an IPv4 or IPv6 address of this PC") from None
    if address.is_unspecified or address.is_multicast:
        raise ValueError("must be the one address that the UE reaches, since the SS names it in its messages")
    return str(address)


class SsAddresses(Options):
    """Port 0 picks a free one. The last three are opened only for `preamble: full`."""

    host: Annotated[str, AfterValidator(_one_address)] = "127.0.0.1"
    sip_port: Port = Field(5060, description="SIP over UDP and TCP")
    tls_port: Port = Field(0, description="SIP over TLS")
    https_port: Port = Field(0, description="The identity, key and document servers")
    proxy_port: Port = Field(0, description="The HTTP proxy, over TLS")


class Timeouts(Options):
    message: Seconds = Field(30, description="For a message from the UE")
    indication: Seconds = Field(10, description="For an indication on the MMI")
    preamble: Seconds = Field(120, description="For the attach, and again from log-in to the first step")
    refused: Seconds = Field(5, description="For a UE that was refused for good in the preamble to try again")
    operator: Seconds = Field(900, description="For a person's answer to a prompt")
    fix: float | None = Field(
        None,
        ge=0,
        le=86400,
        description="Given to the UE to fix its position. Unset: 60 over the air, else 2",
    )
    quiet: float = Field(
        0.5, ge=0, le=60, description="Without a message, before the preamble counts as over"
    )
    hesitate: Seconds = Field(
        2, description="Before the user accepts a request, to catch a UE that does not wait"
    )
    busy: float = Field(0, ge=0, le=86400, description="For another run to free the station or the device")


class VirtualStation(Options):
    """Makes the station's instruments emulators."""

    time_scale: float = Field(0.05, ge=0.01, le=1, description="Real seconds per second of a mandated wait")
    ipsec: bool = Field(
        False,
        description="Runs in network namespaces of its own, where the phone registers with IPsec (Linux)",
    )


class Station(Options):
    format: Format = 1
    name: Name
    description: str = ""
    ss: SsAddresses = SsAddresses()
    cell: DriverSection = DriverSection(driver="none")
    gnss: DriverSection = DriverSection(driver="none")
    timeouts: Timeouts = Timeouts()
    devices: tuple[str, ...] = Field((), description="The devices cabled to this station, for the scheduler")
    virtual: VirtualStation | None = None
    emulated: bool = Field(False, description="The addresses are emulators', so runs are labelled virtual")
