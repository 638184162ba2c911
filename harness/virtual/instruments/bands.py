"""The LTE bands that the emulated cells offer. It shares no table with the drivers."""

from harness.virtual.instruments.scpi_syntax import ScpiError

#: Each band's first downlink channel and its width in MHz. Channels are 100 kHz apart (TS 36.101 5.7.3).
BANDS = {
    1: (0, 60), 2: (600, 60), 3: (1200, 75), 4: (1950, 45), 5: (2400, 25), 7: (2750, 70), 8: (3450, 35),
    12: (5010, 17), 13: (5180, 10), 14: (5280, 10), 17: (5730, 12), 20: (6150, 30), 25: (8040, 65),
    26: (8690, 35), 28: (9210, 45), 31: (9870, 5), 38: (37750, 50), 40: (38650, 100), 41: (39650, 194),
    42: (41590, 200), 48: (55240, 150), 66: (66436, 90), 68: (67536, 30), 71: (68586, 35), 72: (68936, 5),
    87: (70546, 5), 88: (70596, 5),
}  # fmt: skip


def middle_channel(band: int, duplex: str) -> int:
    """Gives the channel that choosing a band selects. Raises `ScpiError` for a band of the other mode."""
    if band not in BANDS:
        raise ScpiError(-224)
    if (33 <= band <= 53) != (duplex == "TDD"):
        raise ScpiError(-221)
    first, width = BANDS[band]
    return first + width * 5


def require_in_band(earfcn: int, band: int) -> None:
    first, width = BANDS[band]
    if not first <= earfcn < first + width * 10:
        raise ScpiError(-222)
