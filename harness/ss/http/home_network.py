"""The PLMN and the APN that the initial configuration gives the UE."""

from dataclasses import dataclass

from harness.settings.bundle import Settings

_DEFAULT_APN = "mcptt"
# An IMSI does not say how long its MNC is. In these countries, mostly of the Americas, it has three digits.
_THREE_DIGIT_MNC = frozenset(
    {302, *range(310, 317), 330, 334, 338, 342, 344, 346, 348, 352, 354, 356, 358, 360, 365, 366, 376}
    | {708, 722, 732, 750}
)


@dataclass(frozen=True)
class HomeNetwork:
    plmn: str
    apn: str = _DEFAULT_APN


def network_of_imsi(imsi: str) -> HomeNetwork:
    return HomeNetwork(imsi[: 6 if int(imsi[:3]) in _THREE_DIGIT_MNC else 5])


def home_network(settings: Settings) -> HomeNetwork:
    """Returns the cell's network, or on a station without a cell the USIM's."""
    own = network_of_imsi(settings.device.usim.imsi)
    cell = settings.drivers["cell"].options.model_dump() if "cell" in settings.drivers else {}
    plmn = f"{cell['mcc']}{cell['mnc']}" if cell.keys() >= {"mcc", "mnc"} else own.plmn
    return HomeNetwork(plmn, cell.get("apn", own.apn))
