"""One handler for each SIP method. Every module of this package is loaded, so a new method is a new file."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harness.sip.transactions import ServerTransaction
    from harness.ss.server import McpttServer

#: Answers the request, or raises `Refusal`. It runs on the SS's thread.
MethodHandler = Callable[["McpttServer", "ServerTransaction"], None]

_HANDLERS: dict[str, MethodHandler] = {}


def handles(*methods: str) -> Callable[[MethodHandler], MethodHandler]:
    """Registers a function as the SS's handler of these methods."""

    def register(handler: MethodHandler) -> MethodHandler:
        _HANDLERS.update(dict.fromkeys(methods, handler))
        return handler

    return register


@cache
def handlers() -> dict[str, MethodHandler]:
    """Returns the handler of each method that the SS serves."""
    added = dict(_HANDLERS)
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    _HANDLERS.update(added)  # A plug-in's handler wins, whichever was imported first.
    return _HANDLERS


def allow_header() -> tuple[str, str]:
    """Returns the Allow header, which lists the methods that have a handler."""
    return "Allow", ", ".join(sorted(handlers()))
