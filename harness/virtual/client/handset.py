"""What a phone holds before the app starts."""

from dataclasses import dataclass, field

from harness.security.aka import Card
from harness.settings.device import Security, Sip
from harness.settings.provisioning import Provisioning
from harness.virtual.client.account import Account
from harness.virtual.client.seams import Traits
from harness.virtual.client.storage import Storage
from harness.virtual.world import World


@dataclass(frozen=True)
class Handset:
    world: World
    provisioning: Provisioning
    #: A preconfigured account has its MCPTT ID. Otherwise the client learns all but its public identity.
    account: Account
    sip: Sip
    #: The USIM, whose sequence number outlives the app.
    card: Card
    imsi: str
    forms: Security = field(default_factory=Security)
    traits: Traits = field(default_factory=Traits)
    #: None if the app keeps nothing from one log-in to the next.
    storage: Storage | None = None
    #: Whether the phone's own VoLTE stack registers beside the app.
    volte: bool = False
