"""A station file: one bench, with its instruments and addresses."""

import re
from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.base import Options
from harness.settings.fields import DriverSection, Format, Line, Name, Port, Seconds


def _one_address(host: str) -> str:
    try:
        address = ip_address("127.0.0.1" if host.lower() == "localhost" else host.strip("[]"))
    except ValueError:
        raise ValueError("must be an IPv4 or IPv6 address of this PC") from None
    if address.is_unspecified or address.is_multicast:
        raise ValueError("must be the one address that the UE reaches, since the SS names it in its messages")
    return str(address)


def _host_name(typed: str) -> str:
    name = typed.lower().removesuffix(".")
    label = "[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"
    if len(name) > 253 or not re.fullmatch(rf"({label}\.)*(?![0-9]+$){label}", name):
        raise ValueError("must be a host name, such as idms.mcx.example, with no scheme, port or address")
    return name


class SsAddresses(Options):
    """Where the SS listens, and under which names. Port 0 picks a free one."""

    host: Annotated[str, AfterValidator(_one_address)] = "127.0.0.1"
    sip_port: Port = Field(5060, description="SIP over UDP and TCP")
    tls_port: Port = Field(0, description="SIP over TLS")
    https_port: Port = Field(0, description="The identity, key and document servers")
    proxy_port: Port = Field(0, description="The HTTP proxy, over TLS")
    names: tuple[Annotated[str, AfterValidator(_host_name)], ...] = Field(
        (), max_length=64, description="Host names of the SS. The first stands in the URLs that it gives out"
    )
    dns_port: Port | None = Field(None, description="Answers DNS for the names on this UDP port, usually 53")
    certificate: Line | None = Field(
        None, description="A PEM file with the lab's own certificate and its chain"
    )
    private_key: Line | None = Field(None, description="A PEM file with its key, if that is a separate file")

    @model_validator(mode="after")
    def _nothing_is_set_in_vain(self) -> Self:
        if self.dns_port is not None and not self.names:
            raise ValueError("dns_port needs names, since the SS answers DNS for those alone")
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs certificate")
        return self


class Timeouts(Options):
    message: Seconds = Field(30, description="Seconds for a message from the UE")
    indication: Seconds = Field(10, description="Seconds for an indication on the MMI")
    preamble: Seconds = Field(120, description="Seconds for the attach, and again from log-in to step 1")
    refused: Seconds = Field(
        5, description="Seconds for a UE that the preamble refused for good to try again"
    )
    operator: Seconds = Field(900, description="Seconds for a person's answer to a prompt")
    fix: float | None = Field(
        None,
        ge=0,
        le=86400,
        description="Seconds for the UE to fix its position. Unset: 60 over the air, else 2",
    )
    quiet: float = Field(0.5, ge=0, le=60, description="Seconds without a message that end the preamble")
    remembered: float | None = Field(
        None, ge=0, le=600, description="Seconds of silence before kept documents count. Unset: 6 times quiet"
    )
    hesitate: Seconds = Field(
        2, description="Seconds before the user accepts, to catch a UE that does not wait"
    )
    # A round number would race a client's own timer of that length.
    hold: float = Field(1.3, ge=0, le=30, description="Seconds for which the SS holds back a NOTIFY")
    busy: float = Field(
        0, ge=0, le=86400, description="Seconds for another run to free the station or device"
    )


class VirtualStation(Options):
    """Makes the station's instruments emulators."""

    time_scale: float = Field(
        0.05, ge=0.01, le=1, description="The factor by which mandated waits are scaled"
    )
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
