"""Draws the screen."""

import io
from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont

from harness.virtual.phone.layout import HEIGHT, WIDTH, View

_FILLS = {"button": "#d3e3fd", "field": "#f1f3f4", "password": "#f1f3f4"}


def jpeg(windows: Sequence[View], quality: int) -> bytes:
    image = Image.new("RGB", (WIDTH, HEIGHT), "black")
    pen = ImageDraw.Draw(image)
    font = ImageFont.load_default(18)
    for window in windows:
        pen.rectangle(window.bounds, fill="white")
        for view in window.walk():
            kind = view.widget.kind
            if kind != "text":
                pen.rectangle(view.bounds, fill=_FILLS.get(kind), outline="#c4c7c5")
            corner = (view.bounds[0] + 10, view.bounds[1] + 8)
            label = "*" * len(view.text) if kind == "password" else view.text
            pen.multiline_text(corner, label, fill="#1f1f1f", font=font, spacing=10)
    file = io.BytesIO()
    image.save(file, "JPEG", quality=quality)
    return file.getvalue()
