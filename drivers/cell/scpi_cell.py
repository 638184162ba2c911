"""What the two Rohde & Schwarz cell simulators share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar

from pydantic import Field, field_validator

from drivers.base import Context
from drivers.cell.options import EARFCNS, TDD_BANDS, CellOptions
from drivers.errors import Outage, Refused
from drivers.interfaces import Cell
from drivers.scpi import ScpiLink, ScpiOptions
from drivers.scpi_driver import ScpiDriver

_BANDWIDTHS = (1.4, 3, 5, 10, 15, 20)
T = TypeVar("T")


class ScpiCellOptions(ScpiOptions, CellOptions):
    bandwidth: float = Field(5, description="Channel bandwidth in MHz")
    level: float = Field(-85, ge=-150, le=0, description="RS EPRE at the UE, in dBm/15 kHz")
    tac: int = Field(1, ge=0, le=65535, description="Tracking area code")
    pci: int = Field(0, ge=0, le=503, description="Physical cell id")
    start_timeout: float = Field(180, gt=0, le=3600, description="Seconds for each stage of the start")

    @field_validator("bandwidth")
    @classmethod
    def _channel_bandwidth(cls, bandwidth: float) -> float:
        if bandwidth not in _BANDWIDTHS:
            raise ValueError("must be 1.4, 3, 5, 10, 15 or 20")
        return bandwidth

    @property
    def duplex(self) -> str:
        return "TDD" if self.band in TDD_BANDS else "FDD"

    @property
    def channel(self) -> int:
        """Gives the downlink EARFCN, which is mid-band unless the file sets one."""
        first, last = EARFCNS[self.band]
        return (first + last + 1) // 2 if self.earfcn is None else self.earfcn

    @property
    def bandwidth_word(self) -> str:
        return f"B{round(self.bandwidth * 10):03}"


ScpiCellOptionsT = TypeVar("ScpiCellOptionsT", bound=ScpiCellOptions)


class ScpiCell(ScpiDriver, Cell[ScpiCellOptionsT]):
    def __init__(self, options: ScpiCellOptionsT, context: Context) -> None:
        super().__init__(options, context)
        self._link = ScpiLink.from_options("cell simulator", options, context, model=self.model)
        self._started = False

    @abstractmethod
    def _switch_off(self) -> None:
        """Raises unless the instrument confirms that no cell of ours is on."""

    @abstractmethod
    def _confirm_on(self) -> None:
        """Raises `Outage` unless all that `start` switched on is still on."""

    def close(self) -> None:
        self._link.close()

    def check(self) -> None:
        self._link.check()
        if self._started:
            self._confirm_on()

    def make_safe(self) -> None:
        self._started = False
        try:
            self._switch_off()
        except Refused as refusal:
            # The error may have been queued before this command, and only the state counts.
            self._switch_off()
            self.context.note(f"{refusal.device} {refusal.problem}; repeated")

    def _settled(self, query: str, parse: Callable[[str], T], passing: Callable[[T], bool]) -> T:
        """Asks for a state until it is no longer a passing one."""
        states: list[T] = []

        def settled() -> bool:
            states[:] = [self._link.poll_as(parse, query)]
            return not passing(states[0])

        remedy = "Check the RF cable and the level, and look at its event log"
        self._link.await_state("its signalling", settled, query, self.options.state_timeout, remedy)
        return states[0]

    def _switched_off(self, what: str, query: str, state: str) -> Outage:
        problem = f"no longer has its {what} on: {query} gives {state}"
        return Outage(self._link.device, problem, "Check that nobody else uses it")
