"""Defines how an app and the emulated phone meet. The phone lays out and hit-tests; the app only reacts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol


@dataclass(frozen=True)
class Widget:
    kind: Literal["text", "button", "field", "password", "group"]
    #: The resource id without its `package:id/` prefix. May be empty.
    id: str = ""
    text: str = ""
    description: str = ""
    children: tuple["Widget", ...] = ()
    on_tap: Callable[[], None] | None = None
    on_text: Callable[[str], None] | None = None
    on_enter: Callable[[], None] | None = None
    #: A disabled widget swallows the touches on it and on its labels, which still report being enabled.
    enabled: bool = True
    #: Left, top, right and bottom, for a widget that floats over the others, as a snack bar does.
    floats_at: tuple[int, int, int, int] | None = None


class App(Protocol):
    """Runs on the emulated phone, which calls these and the widgets' callbacks from its own threads."""

    package: str
    activity: str

    def launch(self) -> None: ...

    def force_stop(self) -> None:
        """Ends at once, sending nothing more and forgetting all that was not provisioned."""

    def screen(self) -> tuple[Widget, ...]:
        """Gives what is shown now, top to bottom."""
