"""Reading the configuration documents of TS 24.484."""

from dataclasses import dataclass
from typing import Self

from harness.security.xml import Element
from harness.virtual.client.account import Alias, Criteria, Polygon, Profile
from harness.virtual.client.bodies import flag, parse, text, texts
from harness.virtual.client.errors import ClientError
from harness.virtual.client.names import NS
from harness.virtual.world import Fix


@dataclass(frozen=True)
class InitialConfiguration:
    """What the client needs of the initial configuration (7.2)."""

    authorisation_endpoint: str
    token_endpoint: str
    proxy: str
    kms: str
    gms_uri: str
    gms_root: str
    psi: str
    confidentiality: bool
    integrity: bool

    @classmethod
    def read(cls, data: bytes) -> Self:
        root = parse(data)

        def required(name: str) -> str:
            if not (value := text(root, f"init:on-network//init:{name}")):
                raise ClientError(f"the initial configuration has no {name}")
            return value

        return cls(
            required("idms-auth-endpoint"),
            required("idms-token-endpoint"),
            text(root, "init:on-network/init:App-Server-Info/init:http-proxy"),
            required("kms"),
            required("GMS-URI"),
            required("GMS-XCAP-root-URI"),
            required("MCPTT-Service-Details/init:Server-URI"),
            flag(root, "init:on-network/init:confidentiality-protection-enabled", default=True),
            flag(root, "init:on-network/init:integrity-protection-enabled", default=True),
        )


def read_protection(service_configuration: Element) -> tuple[bool, bool]:
    """Reads the switches of confidentiality and integrity (8.4). Each is on unless it is switched off."""
    path = ".//service:signalling-protection/service:{}-protection"
    return (
        flag(service_configuration, path.format("confidentiality"), default=True),
        flag(service_configuration, path.format("integrity"), default=True),
    )


def read_profile(root: Element) -> Profile:
    """Reads a user profile (8.3)."""

    def listed(name: str) -> tuple[str, ...]:
        return texts(root, f".//profile:{name}/profile:entry/profile:uri-entry")

    return Profile(
        index=root.get("user-profile-index", "0"),
        groups=listed("MCPTTGroupInfo"),
        implicit_affiliations=listed("ImplicitAffiliations"),
        remote_selection=listed("RemoteGroupSelectionURIList"),
        aliases=tuple(map(_alias, root.iterfind(".//profile:FunctionalAliasList/profile:entry", NS))),
        may_watch_others=flag(root, ".//profile:allow-request-affiliated-groups"),
        may_affiliate_others=flag(root, ".//profile:allow-request-to-affiliate-other-users"),
        may_recommend=flag(root, ".//profile:allow-recommend-to-affiliate-other-users"),
    )


def _alias(entry: Element) -> Alias:
    def areas(purpose: str, crossing: str) -> tuple[Polygon, ...]:
        path = f"profile:anyExt/profile:LocationCriteriaFor{purpose}/profile:{crossing}SpecificArea"
        return tuple(
            tuple(map(_corner, polygon.iterfind("profile:Corner", NS)))
            for polygon in entry.iterfind(f"{path}/profile:PolygonArea", NS)
        )

    return Alias(
        text(entry, "profile:uri-entry"),
        Criteria(areas("Activation", "Enter"), areas("Activation", "Exit")),
        Criteria(areas("Deactivation", "Enter"), areas("Deactivation", "Exit")),
        flag(entry, "profile:anyExt/profile:manual-deactivation-not-allowed-if-location-criteria-met"),
    )


def _corner(corner: Element) -> Fix:
    """Decodes a point of TS 23.032 6.1, whose latitude has a sign bit and longitude is two's complement."""
    try:
        latitude, longitude = (int(text(corner, f"profile:{name}")) for name in ("Latitude", "Longitude"))
    except ValueError:
        raise ClientError("the user profile has a corner without a coded latitude and longitude") from None
    south, size = divmod(latitude, 2**23)
    return (-1 if south else 1) * size * 90 / 2**23, (longitude - (longitude >> 23 << 24)) * 360 / 2**24
