"""A picture of a phone's screen, as the screen panel of a page shows it."""

import base64
import io
from dataclasses import dataclass
from typing import Literal

from PIL import Image


@dataclass(frozen=True)
class ScreenElement:
    #: The same in two dumps only if the element has neither moved nor changed.
    key: str
    kind: Literal["field", "button", "text"]
    label: str
    #: Left, top, right and bottom, in pixels.
    bounds: tuple[int, int, int, int]
    #: Whether it is a field that shows nothing, so that the page has to say what it is for.
    empty: bool = False


@dataclass(frozen=True)
class ScreenPicture:
    #: A JPEG in base 64. It is empty if the app forbids screenshots.
    image: str = ""
    size: tuple[int, int] = (720, 1600)
    #: The largest first, so that a small element is drawn over the one that holds it.
    elements: tuple[ScreenElement, ...] = ()
    trouble: str = ""

    @classmethod
    def of(cls, image: bytes, elements: tuple[ScreenElement, ...] = ()) -> "ScreenPicture | None":
        """Returns None for bytes that are no picture."""
        try:
            return cls(base64.b64encode(image).decode(), Image.open(io.BytesIO(image)).size, elements)
        except (OSError, Image.DecompressionBombError):
            return None
