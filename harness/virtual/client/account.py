"""What the client knows of its user: given beforehand, or learnt from the network."""

from dataclasses import dataclass, field
from typing import Self
from uuid import uuid4

from harness.settings.pixit import Pixit
from harness.virtual.world import Fix

Polygon = tuple[Fix, ...]


def contains(polygon: Polygon, point: Fix) -> bool:
    """Tells whether a point is inside, by counting the edges that a ray to the east crosses."""
    latitude, longitude = point
    crossings = sum(
        (a[0] > latitude) != (b[0] > latitude)
        and longitude < a[1] + (latitude - a[0]) * (b[1] - a[1]) / (b[0] - a[0])
        for a, b in zip(polygon, polygon[1:] + polygon[:1], strict=True)
    )
    return crossings % 2 == 1


@dataclass(frozen=True)
class Criteria:
    """Location criteria of TS 24.484 8.3.2."""

    enter: tuple[Polygon, ...] = ()
    exit: tuple[Polygon, ...] = ()

    def met(self, before: Fix, now: Fix) -> bool:
        return any(contains(area, now) and not contains(area, before) for area in self.enter) or any(
            contains(area, before) and not contains(area, now) for area in self.exit
        )


@dataclass(frozen=True)
class Alias:
    uri: str
    activation: Criteria = Criteria()
    deactivation: Criteria = Criteria()
    #: `manual-deactivation-not-allowed-if-location-criteria-met`
    held_by_location: bool = False


@dataclass(frozen=True)
class Profile:
    index: str = "0"
    groups: tuple[str, ...] = ()
    implicit_affiliations: tuple[str, ...] = ()
    remote_selection: tuple[str, ...] = ()
    aliases: tuple[Alias, ...] = ()
    may_watch_others: bool = False
    may_affiliate_others: bool = False
    may_recommend: bool = False


@dataclass
class Account:
    public_id: str
    domain: str
    mcptt_id: str = ""
    psi: str = ""
    client_id: str = field(default_factory=lambda: uuid4().urn)
    access_token: str = field(default="", repr=False)
    profile: Profile = Profile()

    @classmethod
    def preconfigured(cls, pixit: Pixit, alias_area: Polygon) -> Self:
        areas = (alias_area,) if alias_area else ()
        profile = Profile(
            groups=(pixit.group_a, pixit.group_b, pixit.group_d),
            implicit_affiliations=(pixit.group_a,),
            remote_selection=(pixit.user_c,),
            aliases=(Alias(pixit.alias, Criteria(enter=areas), Criteria(exit=areas)),),
            may_watch_others=True,
            may_affiliate_others=True,
            may_recommend=True,
        )
        return cls(pixit.public_id_a, pixit.domain, pixit.user_a, pixit.psi, profile=profile)

    @property
    def bearer(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.access_token}"}
