"""Leaves the UE to a person. This profile covers nothing, so each action and indication is a prompt."""

from collections.abc import Mapping

from drivers.base import Options
from drivers.errors import Unsupported
from drivers.interfaces import Mmi, Sighting


class OperatorMmi(Mmi[Options]):
    manual = True

    @classmethod
    def repertoire(cls, options: Options) -> frozenset[str]:
        return frozenset()

    def open(self) -> None:
        """Does nothing, since there is no link."""

    def close(self) -> None:
        """Does nothing, since there is no link."""

    def start(self) -> None:
        """Does nothing, since the prompt to log in has the operator start the client."""

    def stop(self) -> None:
        """Does nothing, since the prompt to log out has ended the client."""

    def perform(self, action: str, values: Mapping[str, str]) -> None:
        raise _needs_a_person(action)

    def shows(self, indication: str, values: Mapping[str, str], timeout: float) -> Sighting:
        raise _needs_a_person(indication)


def _needs_a_person(name: str) -> Unsupported:
    return Unsupported(
        "the operator's handset", f"needs a person for {name}", "Run a case, which will prompt"
    )
