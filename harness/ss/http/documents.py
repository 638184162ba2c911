"""The five configuration documents (TS 24.484 and TS 24.481), built from the PIXIT or given by the lab."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from harness.security.xml import Element, XmlError, parse_xml
from harness.settings.scenarios import LatLon, Scenario
from harness.ss.http.home_network import HomeNetwork
from harness.ss.http.site import Site
from harness.ss.http.tokens import Service
from harness.ss.observer import Stage


@dataclass(frozen=True)
class DocumentKind:
    #: The template's name, and the field under `documents:` in a device file.
    name: str
    auid: str
    media_type: str
    #: The document's path after the AUID, for a subscription to its whole folder.
    path: str
    stage: Stage | None
    service: Service | None


INITIAL = DocumentKind(
    "initial_configuration",
    "org.3gpp.mcptt.ue-init-config",
    "application/vnd.3gpp.mcptt-ue-init-config+xml",
    "users/{user}/mcptt-ue-initial-configuration.xml",
    None,
    None,
)
GROUP = DocumentKind(
    "group",
    "org.openmobilealliance.groups",
    "application/vnd.oma.poc.groups+xml",
    "global/byGroupID/{group}",
    "group document",
    "group",
)
KINDS = (
    INITIAL,
    DocumentKind(
        "ue_configuration",
        "org.3gpp.mcptt.ue-config",
        "application/vnd.3gpp.mcptt-ue-config+xml",
        "users/{user}/mcptt-ue-configuration.xml",
        "UE configuration",
        "config",
    ),
    DocumentKind(
        "user_profile",
        "org.3gpp.mcptt.user-profile",
        "application/vnd.3gpp.mcptt-user-profile+xml",
        "users/{user}/mcptt-user-profile-1.xml",
        "user profile",
        "config",
    ),
    DocumentKind(
        "service_configuration",
        "org.3gpp.mcptt.service-config",
        "application/vnd.3gpp.mcptt-service-config+xml",
        "global/service-config.xml",
        "service configuration",
        "config",
    ),
    GROUP,
)


def etag(document: bytes) -> str:
    return hashlib.sha256(document).hexdigest()[:16]


def coded_point(point: LatLon) -> tuple[int, int]:
    """Codes latitude in sign and magnitude, longitude in two's complement, 24 bits each (TS 23.032 6.1)."""
    latitude, longitude = point
    magnitude = min(int(abs(latitude) * 2**23 / 90), 2**23 - 1)
    return magnitude | (latitude < 0) << 23, math.floor(longitude * 2**24 / 360) % 2**24


class ServedDocuments:
    def __init__(
        self, site: Site, scenario: Scenario, network: HomeNetwork, substitutes: Mapping[str, bytes]
    ) -> None:
        self._site, self._scenario, self._substitutes = site, scenario, substitutes
        self._network = network
        self._pixit_groups = site.pixit.group_a, site.pixit.group_b, site.pixit.group_d

    @cached_property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, (*self._pixit_groups, self._substituted_group))))

    def get(self, kind: DocumentKind, group: str = "") -> bytes:
        """Returns a document. A lab's group document stands for the group that it names, or else for all."""
        if kind.name in self._substitutes and (kind is not GROUP or self._substituted_group in (None, group)):
            return self._substitutes[kind.name]
        corners = [coded_point(corner) for corner in self._scenario.alias_area]
        return self._site.render(
            f"{kind.name}.xml", groups=self._pixit_groups, group=group, corners=corners, network=self._network
        )

    def xcap_root(self, server: str) -> str:
        """Returns the root of the "CMS" or the "GMS" exactly as the initial configuration spells it."""
        configured = self._in_substitute(INITIAL, f".//{{*}}{server}-XCAP-root-URI")
        return (configured is not None and (configured.text or "").strip()) or self._site.xcap_root

    @cached_property
    def _substituted_group(self) -> str | None:
        service = self._in_substitute(GROUP, "{*}list-service")
        return None if service is None else service.get("uri")

    def _in_substitute(self, kind: DocumentKind, path: str) -> Element | None:
        try:
            return parse_xml(self._substitutes.get(kind.name, b"")).find(path)
        except XmlError:
            return None
