"""How an app and the emulated phone meet. The phone lays out, scrolls and hit-tests; the app only reacts."""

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


class App(Protocol):
    """The phone calls these, and the widgets' callbacks, from its own threads."""

    package: str
    activity: str

    def launch(self) -> None: ...

    def force_stop(self) -> None:
        """End at once, sending nothing more and forgetting all that was not provisioned."""

    def screen(self) -> tuple[Widget, ...]:
        """What is shown now, top to bottom."""
