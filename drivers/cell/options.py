"""What the station file says about a cell, whatever makes it."""

from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from drivers.base import Options, matching

#: The first and last downlink EARFCN of each band that has an uplink (TS 36.101 table 5.7.3-1).
EARFCNS = {
    1: (0, 599), 2: (600, 1199), 3: (1200, 1949), 4: (1950, 2399), 5: (2400, 2649), 6: (2650, 2749),
    7: (2750, 3449), 8: (3450, 3799), 9: (3800, 4149), 10: (4150, 4749), 11: (4750, 4949), 12: (5010, 5179),
    13: (5180, 5279), 14: (5280, 5379), 17: (5730, 5849), 18: (5850, 5999), 19: (6000, 6149),
    20: (6150, 6449), 21: (6450, 6599), 22: (6600, 7399), 23: (7500, 7699), 24: (7700, 8039),
    25: (8040, 8689), 26: (8690, 9039), 27: (9040, 9209), 28: (9210, 9659), 30: (9770, 9869),
    31: (9870, 9919), 33: (36000, 36199), 34: (36200, 36349), 35: (36350, 36949), 36: (36950, 37549),
    37: (37550, 37749), 38: (37750, 38249), 39: (38250, 38649), 40: (38650, 39649), 41: (39650, 41589),
    42: (41590, 43589), 43: (43590, 45589), 44: (45590, 46589), 45: (46590, 46789), 48: (55240, 56739),
    50: (58240, 59089), 51: (59090, 59139), 52: (59140, 60139), 53: (60140, 60254), 65: (65536, 66435),
    66: (66436, 67335), 68: (67536, 67835), 70: (68336, 68585), 71: (68586, 68935), 72: (68936, 68985),
    73: (68986, 69035), 74: (69036, 69465), 85: (70366, 70545), 87: (70546, 70595), 88: (70596, 70645),
}  # fmt: skip
TDD_BANDS = range(33, 54)

Apn = Annotated[str, matching(r"[A-Za-z0-9][A-Za-z0-9.-]{0,99}", "letters, digits, dots and hyphens")]


class CellOptions(Options):
    band: int = Field(14, description="E-UTRA operating band")
    earfcn: int | None = Field(None, description="Downlink EARFCN, which must lie in the band")
    mcc: Annotated[str, matching("[0-9]{3}", "three digits")] = Field("001", description="Country code")
    mnc: Annotated[str, matching("[0-9]{2,3}", "two or three digits")] = Field(
        "01", description="Network code: 01 is not 001"
    )
    apn: Apn = Field("mcptt", description="The APN of the MCX PDN")
    media_port: int = Field(
        5004, ge=1, le=65534, description="The dedicated bearer's filter takes this port and the next"
    )
    state_timeout: float = Field(
        20, gt=0, le=600, description="Seconds for a bearer or the RRC state to follow a command"
    )

    @field_validator("band")
    @classmethod
    def _known_band(cls, band: int) -> int:
        if band not in EARFCNS:
            raise ValueError("must be an E-UTRA band that has an uplink, such as 14, 28 or 68")
        return band

    @field_validator("earfcn")
    @classmethod
    def _in_band(cls, earfcn: int | None, info: ValidationInfo) -> int | None:
        if earfcn is not None and (band := info.data.get("band")):
            first, last = EARFCNS[band]
            if not first <= earfcn <= last:
                raise ValueError(f"must be from {first} to {last} in band {band}")
        return earfcn
