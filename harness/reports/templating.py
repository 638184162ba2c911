"""Sets up the HTML templates, their stylesheets and the policy that keeps a page from running any script."""

import base64
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import BaseLoader, Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

from harness import __version__
from harness.reports import route
from harness.reports.ladder import Lanes
from harness.reports.text import printable

_TEMPLATES = Path(__file__).with_name("templates")


def stream_template(name: str, /, **values: object) -> Iterator[bytes]:
    """Gives a whole page piece by piece, with the stylesheet and the policy in it."""
    template = _environment().get_template(name)
    pieces = template.stream(values, style=Markup(stylesheet()), policy=content_security_policy())
    pieces.enable_buffering(100)
    return map(str.encode, pieces)


def macros(name: str) -> Any:
    return _environment().get_template(name).module


@cache
def stylesheet(*, ladder_only: bool = False) -> str:
    """Gives the pages' CSS. With `ladder_only`, it styles only the parts that other pages can embed."""
    names = ["ladder.css"] if ladder_only else ["ladder.css", "report.css"]
    return "".join((_TEMPLATES / name).read_text(encoding="utf-8") for name in names)


def content_security_policy() -> str:
    """Gives the policy that each page carries. A server that adds its own must allow as much."""
    digest = base64.b64encode(hashlib.sha256(stylesheet().encode()).digest()).decode()
    return (
        f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; base-uri 'none'; form-action 'none'"
    )


class _Compiled(FileSystemBytecodeCache):
    """Keeps compiled templates in the user's temporary folder, as compiling costs as much as rendering."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError):
            super().load_bytecode(bucket)


def escaping_environment(loader: BaseLoader) -> Environment:
    """Makes an environment for templates in which text from a UE stays text."""
    return Environment(
        loader=loader,
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


@cache
def _environment() -> Environment:
    environment = escaping_environment(FileSystemLoader(_TEMPLATES))
    with suppress(OSError, RuntimeError):  # no such folder, or one that another user could write to
        environment.bytecode_cache = _Compiled(pattern=f"mcxbench-{__version__}-%s.cache")
    environment.globals.update(shaft=_shaft, PLOT_SIZE=(route.WIDTH, route.HEIGHT))
    return environment


@cache
def _shaft(lanes: Lanes, source: str, target: str) -> tuple[Markup, int]:
    """Draws a row's lifelines and arrow, which hundreds of rows share. It also gives the arrow's left end."""
    places = {name: x for name, _, x in lanes}
    start, end = places[source], places[target]
    drawing = Markup(
        "".join(f'<line x1="{x}%" x2="{x}%" y2="100%"/>' for x in places.values())
        + f'<line class="shaft" x1="{start}%" x2="{end}%" y1="19" y2="19"/>'
        + f'<svg x="{end}%" y="19"><path d="M0 0l{-8 if start < end else 8} -3.5v7z"/></svg>'
    )
    return drawing, min(start, end)
