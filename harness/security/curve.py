"""Arithmetic on y^2 = x^3 - 3x + b, the shape of both the SAKKE curve and P-256.

It is not constant-time: it guards test keys only. Coordinates are affine, because GMP inverts in about the
time that the interpreter takes for the extra products of projective ones. The speed comes from `FixedBase`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar

from gmpy2 import invert, mpz

#: None is the point at infinity.
Point = tuple[int, int] | None

T = TypeVar("T")


class FixedBase(Generic[T]):
    """Multiples of one group element by Yao's method, at a sixth of the cost of double-and-add.

    The table costs only the doublings of one plain multiplication, so it pays from the first use.
    """

    _WINDOW = 5

    def __init__(self, base: T, bits: int, add: Callable[[T, T], T], zero: T) -> None:
        self._add, self._zero = add, zero
        self._table = [base]
        for _ in range(bits // self._WINDOW):
            for _ in range(self._WINDOW):
                base = add(base, base)
            self._table.append(base)

    def times(self, scalar: int) -> T:
        add, size = self._add, 1 << self._WINDOW
        by_digit = [self._zero] * size
        for entry in self._table:
            scalar, digit = divmod(scalar, size)
            if digit:
                by_digit[digit] = add(by_digit[digit], entry)
        total = running = self._zero
        for part in by_digit[:0:-1]:
            running = add(running, part)
            total = add(total, running)
        return total


@dataclass(frozen=True)
class Curve:
    p: int
    b: int
    order: int

    @property
    def width(self) -> int:
        return (self.p.bit_length() + 7) // 8

    def slope(self, one: tuple[int, int], other: tuple[int, int]) -> int:
        """Returns the slope of the chord or the tangent. Raises ZeroDivisionError for a vertical line."""
        (x1, y1), (x2, y2) = one, other
        rise, run = (3 * (x1 * x1 - 1), y1 + y2) if x1 == x2 else (y2 - y1, x2 - x1)
        slope: int = rise * invert(run, self.p) % self.p
        return slope

    def along(self, slope: int, one: tuple[int, int], other: tuple[int, int]) -> tuple[int, int]:
        """Returns the sum of two points whose line has this slope."""
        x = (slope * slope - one[0] - other[0]) % self.p
        return x, (slope * (one[0] - x) - one[1]) % self.p

    def add(self, one: Point, other: Point) -> Point:
        if one is None or other is None:
            return one or other
        try:
            return self.along(self.slope(one, other), one, other)
        except ZeroDivisionError:
            return None

    def multiply(self, scalar: int, point: Point) -> Point:
        return _multiples(self, point).times(scalar % self.order)

    def encode(self, point: Point) -> bytes:
        return b"\0" if point is None else b"\4" + b"".join(int(c).to_bytes(self.width) for c in point)

    def decode(self, octets: bytes) -> tuple[int, int]:
        if len(octets) != 1 + 2 * self.width or octets[0] != 4:
            raise ValueError(f"a point must be 04 and {2 * self.width} more octets")
        x, y = (mpz(int.from_bytes(c)) for c in (octets[1 : 1 + self.width], octets[1 + self.width :]))
        if max(x, y) >= self.p or (x**3 - 3 * x + self.b - y * y) % self.p:
            raise ValueError("a point is not on the curve")
        return x, y


@lru_cache(maxsize=32)
def _multiples(curve: Curve, point: Point) -> FixedBase[Point]:
    return FixedBase(point, curve.order.bit_length(), curve.add, None)


def number(hex_digits: str) -> int:
    value: int = mpz("".join(hex_digits.split()), 16)
    return value
