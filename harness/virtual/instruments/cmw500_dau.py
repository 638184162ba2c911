"""The data application unit (DAU) of the emulated CMW500, which links the cell to the lab's network."""

from functools import partial

from harness.virtual.instruments.scpi import ScpiEmulator
from harness.virtual.instruments.scpi_syntax import Boolean, OneOf, ScpiError, Text

#: Simulated seconds for which it is PENDing.
BOOT_S = 0.1
_CONTROL = "DATA:CONTrol"
_STANDALONE = {"IPADdress": "172.22.1.201", "SMASk": "255.255.0.0", "GIP": "172.22.1.200"}
_STANDALONE_POOL = ["172.22.1.100"]


class DauEmulator:
    """Starts as the bench manual tells a lab to set it up: on, cabled, and with static addresses."""

    def __init__(self, instrument: ScpiEmulator) -> None:
        #: Whether the LAN DAU port has a network.
        self.cabled = True
        self.addresses = {"IPADdress": "127.0.1.201", "SMASk": "255.255.255.0", "GIP": "127.0.1.1"}
        self.pool = ["127.0.1.100"]
        self._instrument = instrument
        others = set(instrument.state)
        self._declare()
        #: The names of its settings in the instrument's `state`.
        self.settings = set(instrument.state) - others
        instrument.state.update(ipv4_type="STAT", ipv6_type="STAT")

    def routes(self) -> bool:
        instrument = self._instrument
        up = instrument.state["dau"] and "dau" not in instrument.pending and "KA100" in instrument.installed
        return bool(up and self.cabled and not self._standalone)

    @property
    def _standalone(self) -> bool:
        return bool(self._instrument.state["ipv4_type"] == "AUT")

    def _declare(self) -> None:
        setting, command = self._instrument.setting, self._instrument.command
        conf, sense, ims = f"CONFigure:{_CONTROL}", f"SENSe:{_CONTROL}", f"CONFigure:{_CONTROL}:IMS2"
        setting("dau", f"SOURce:{_CONTROL}:STATe", True, Boolean(), before=self._switch)
        command(f"SOURce:{_CONTROL}:STATe?", self._state)
        setting("ims", f"{ims}:SUSage", "INT", OneOf("INTernal", "EXTernal"))
        setting("p_cscf_v4", f"{ims}:EXTern:PCSCf:ADDRess:IPVFour", "", Text(r"[\d.]+"))
        setting("p_cscf_v6", f"{ims}:EXTern:PCSCf:ADDRess:IPVSix", "", Text(r"[\da-fA-F:.]+"))
        setting("ipv4_type", f"{conf}:IPVFour:ADDRess:TYPE", "AUT", OneOf("AUTomatic", "STATic", "DHCP"))
        setting("ipv6_type", f"{conf}:IPVSix:ADDRess:TYPE", "AUTO", OneOf("AUTO", "STATic", "ACONf"))
        command(f"{sense}:LAN:DAU:STATus?", lambda: "CONN" if self.cabled else "NOTC")
        command(f"{sense}:IPVSix:CURRent:IPADdress?", lambda: Text().show("fc01:cafe::1/64"))
        for part in _STANDALONE:
            command(f"{sense}:IPVFour:CURRent:{part}?", partial(self._in_use, part))
        for kind in ("AUTomatic", "STATic", "DHCP"):
            command(f"{sense}:IPVFour:{kind}:ADDResses:CATalog?", partial(self._pool, kind))

    def _in_use(self, part: str) -> str:
        return Text().show((_STANDALONE if self._standalone else self.addresses)[part])

    def _pool(self, kind: str) -> str:
        return ",".join(map(Text().show, _STANDALONE_POOL if kind == "AUTomatic" else self.pool)) or '""'

    def _switch(self, on: bool) -> None:
        if (self._state() == "OFF") == on:
            self._instrument.later("dau", BOOT_S)

    def _state(self) -> str:
        if "B450" not in self._instrument.installed:
            raise ScpiError(-241)
        return (
            "PEND" if "dau" in self._instrument.pending else "ON" if self._instrument.state["dau"] else "OFF"
        )
