"""HTTP requests and responses as the servers see them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl


@dataclass(frozen=True)
class HttpRequest:
    method: str
    path: str
    query: str = field(repr=False)
    #: By lower-case name.
    headers: Mapping[str, str] = field(repr=False)
    body: bytes = field(repr=False)
    proxied: bool

    @property
    def parameters(self) -> dict[str, str]:
        """The fields of the query, and of a form in the body."""
        form = f"{self.query}&{self.body.decode(errors='replace')}"
        return dict(parse_qsl(form, keep_blank_values=True))

    def allow(self, *methods: str) -> None:
        if self.method not in methods:
            raise HttpRefusal(
                405,
                f"{self.method} came, expected {' or '.join(methods)}",
                final=False,
                Allow=", ".join(methods),
            )


@dataclass(frozen=True)
class HttpResponse:
    status: int
    body: bytes = b""
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = field(default_factory=dict)


def json_response(content: object) -> HttpResponse:
    return HttpResponse(200, json.dumps(content).encode(), "application/json")


class HttpRefusal(Exception):
    """Ends a request that is at fault. The text goes to the client and to the operator."""

    def __init__(
        self, status: int, reason: str, *, setting: str = "", final: bool = True, **headers: str
    ) -> None:
        super().__init__(reason)
        self.response = HttpResponse(status, f"{reason}\n".encode(), headers=headers)
        #: The key of a settings file that may be the cause.
        self.setting = setting
        #: False if a sound client may go on after it.
        self.final = final
