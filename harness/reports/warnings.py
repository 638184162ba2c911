"""Collects warnings so that one which repeats is shown once, with every place where it came."""

from collections.abc import Iterable

_MOST_TEXTS = 100
_OVERFLOW = f"There are more than {_MOST_TEXTS} different warnings. The journal has the others"
_PHASES = ("preamble", "body", "postamble")


class Warnings:
    """A place is the id of a step, or the name of a phase."""

    def __init__(self, earlier: Iterable["Warnings"] = ()) -> None:
        #: The places of each text.
        self.places: dict[str, list[str]] = {}
        for one in earlier:
            for text, places in one.places.items():
                for place in places:
                    self.add(text, place)

    def add(self, text: str, place: str) -> None:
        if text not in self.places and len(self.places) >= _MOST_TEXTS:
            text = _OVERFLOW
        if place not in (places := self.places.setdefault(text, [])):
            places.append(place)

    @property
    def lines(self) -> list[str]:
        named = ((name_places(places), text) for text, places in self.places.items())
        return [f"{where[0].upper()}{where[1:]}: {text}" for where, text in named]


def name_places(places: list[str]) -> str:
    """Gives, for example, "steps 2, 6 and the postamble"."""
    steps = [place for place in places if place not in _PHASES]
    names = [f"step{'s' * (len(steps) > 1)} {', '.join(steps)}"] if steps else []
    return " and ".join([*names, *(f"the {place}" for place in places if place in _PHASES)])
