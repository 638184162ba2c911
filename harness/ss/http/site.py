"""What the servers share: where they are, whom they serve, and how they report."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

from harness.settings.device import Device
from harness.settings.pixit import Pixit
from harness.ss.http.messages import HttpRefusal
from harness.ss.observer import Observer, Stage

if TYPE_CHECKING:
    from jinja2 import Environment

MAX_NOTES = 200


@dataclass
class Site:
    """The addresses and settings that the HTTP servers share, and their way to the journal."""

    host: str
    https_port: int
    proxy_port: int
    device: Device
    pixit: Pixit
    observer: Observer
    names: tuple[str, ...] = ()
    _noted: set[str] = field(default_factory=set)

    @property
    def url(self) -> str:
        return self._url(self.https_port)

    @property
    def proxy_url(self) -> str:
        return self._url(self.proxy_port)

    @property
    def xcap_root(self) -> str:
        return f"{self.url}/xcap"

    @property
    def gms_uri(self) -> str:
        return f"sip:gms@{self.pixit.domain}"

    def note(self, text: str) -> None:
        """Writes a note to the journal, the first time only."""
        if text not in self._noted and len(self._noted) < MAX_NOTES:
            self._noted.add(text)
            self.observer.record("note", text=text)

    def note_forms(self, *forms: str) -> None:
        for form in forms:
            self.note(f"The UE's {form}")

    def refused(self, stage: Stage, refusal: HttpRefusal) -> None:
        self.observer.refused(stage, str(refusal), setting=refusal.setting, final=refusal.final)

    @contextmanager
    def attempt(self, stage: Stage | None) -> Iterator[None]:
        """Reports a refusal that the block raises as one of this stage."""
        try:
            yield
        except HttpRefusal as refusal:
            if stage:
                self.refused(stage, refusal)
            raise

    def render(self, template: str, **values: object) -> bytes:
        page = _templates().get_template(template)
        return page.render(site=self, device=self.device, pixit=self.pixit, **values).encode()

    def _url(self, port: int) -> str:
        host = self.names[0] if self.names else f"[{self.host}]" if ":" in self.host else self.host
        return f"https://{host}:{port}"


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("harness.ss.http")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
