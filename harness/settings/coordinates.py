"""Reads a latitude and a longitude, in decimal degrees or in degrees, minutes and seconds."""

import re

from harness.settings.typed_values import plain_signs

_NUMBER = r"\d{1,3}(?:\.\d+)?(?![\d.])"
_SIDE = r"north|south|east|west|[nsew]"
_ANGLE = re.compile(
    rf"(?:(?P<before>{_SIDE}) ?)?(?P<sign>[+-])? ?"
    rf"(?P<degrees>{_NUMBER}) ?(?:[°º˚:]|deg(?:rees?)?)?,? ?"
    rf"(?:(?P<minutes>{_NUMBER}) ?(?:['\u2032\u2019\u00b4:]|min(?:utes?)?)?,? ?"
    rf"(?:(?P<seconds>{_NUMBER}) ?(?:[\"\u2033\u201d]|['\u2032\u2019]{{2}}|sec(?:onds?)?)?)?)?"
    rf" ?(?P<after>{_SIDE})?"
)
_SIDES = {"latitude": "ns", "longitude": "ew"}
_ORDER = "The latitude comes first, and then the longitude"


def read_point(value: object) -> object:
    """Takes a list of two, a section with `latitude` and `longitude`, or both in one text."""
    if isinstance(value, dict) and value.keys() == _SIDES.keys():
        value = [value[axis] for axis in _SIDES]
    elif isinstance(value, str):
        value = re.split(r"[,;]|(?<=[NS])\s+(?=\d.*[EW]\s*$)|\s+(?=[EW]\s*\d)", value.strip("()"))
    if not isinstance(value, list | tuple) or len(value) != len(_SIDES):
        raise ValueError("must be a latitude and a longitude, such as [35.744167, 139.695834]")
    return tuple(
        _degrees(one, axis) if isinstance(one, str) else one for one, axis in zip(value, _SIDES, strict=True)
    )


def _degrees(typed: str, axis: str) -> float:
    try:
        degrees = float(typed)
    except ValueError:
        return _spelt_degrees(typed, axis)
    if axis == "latitude" and 90 < abs(degrees) <= 180:
        raise ValueError(f"{typed!r} is no latitude. {_ORDER}")
    return degrees


def _spelt_degrees(typed: str, axis: str) -> float:
    if not (found := _ANGLE.fullmatch(" ".join(plain_signs(typed).lower().split())[:100])):
        raise ValueError(f"the {axis} must be in degrees, as 35.744167 or 35°44'39\"N (found {typed[:80]!r})")
    parts = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    sides = [side[0] for side in (found["before"], found["after"]) if side]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        raise ValueError(
            f"in the {axis} {typed!r}, minutes and seconds must be below 60, "
            "and only the last part may have a fraction"
        )
    if len(sides) + bool(found["sign"]) > 1:
        raise ValueError(f"the {axis} {typed!r} must have one sign or one compass point, and not both")
    if sides and sides[0] not in _SIDES[axis]:
        raise ValueError(f"{typed!r} is no {axis}. {_ORDER}")
    size: float = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -size if found["sign"] == "-" or sides in (["s"], ["w"]) else size
