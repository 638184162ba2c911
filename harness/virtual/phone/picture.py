"""Draws the screen."""

import io
import threading
from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont

from harness.virtual.phone.layout import HEIGHT, WIDTH, View

_FILLS = {"button": "#d3e3fd", "field": "#f1f3f4", "password": "#f1f3f4"}
# Each call comes on a new thread, and each thread's heap would keep the 4 MiB of a canvas of its own.
_CANVAS, _CANVAS_LOCK = Image.new("RGB", (WIDTH, HEIGHT)), threading.Lock()
_FONT = ImageFont.load_default(18)


def jpeg(windows: Sequence[View], quality: int) -> bytes:
    file = io.BytesIO()
    with _CANVAS_LOCK:
        _draw(ImageDraw.Draw(_CANVAS), windows)
        _CANVAS.save(file, "JPEG", quality=quality)
    return file.getvalue()


def _draw(pen: ImageDraw.ImageDraw, windows: Sequence[View]) -> None:
    pen.rectangle((0, 0, WIDTH, HEIGHT), fill="black")
    for window in windows:
        pen.rectangle(window.bounds, fill="white")
        for view in window.walk():
            kind = view.widget.kind
            if kind != "text":
                pen.rectangle(view.bounds, fill=_FILLS.get(kind), outline="#c4c7c5")
            corner = (view.bounds[0] + 10, view.bounds[1] + 8)
            label = "*" * len(view.text) if kind == "password" else view.text
            pen.multiline_text(corner, label, fill="#1f1f1f", font=_FONT, spacing=10)
