"""The part of a driver that is the same for every SCPI instrument."""

from typing import ClassVar

from drivers.scpi import ScpiLink, is_query


class ScpiDriver:
    """Passes a driver's general methods on to its link. It stands before the interface among the bases."""

    #: A regular expression for the answer to *IDN?.
    model: ClassVar[str]
    _link: ScpiLink

    def open(self) -> None:
        self._link.open()

    def identity(self) -> dict[str, str]:
        return dict(self._link.identity)

    def only_reads(self, text: str) -> bool:
        return is_query(text)

    def command(self, text: str) -> str:
        return self._link.command(text)
