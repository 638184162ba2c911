"""A driver context that keeps what the driver reports."""

from drivers.base import Clock, Context


class Recorder:
    def __init__(self, time_scale=1.0, **values):
        self.lines, self.notes, self.deviations = [], [], []
        clock = Clock()
        clock.time_scale = time_scale
        self.context = Context(
            clock=clock,
            trace=lambda direction, text: self.lines.append((direction, text)),
            note=self.notes.append,
            deviation=self.deviations.append,
            values=values,
        )

    @property
    def sent(self):
        return [text for direction, text in self.lines if direction == "tx"]
