"""Emulates what Android's shell can do with the modem: airplane mode, the service state, the identities."""

import struct

from harness.virtual.phone.faults import PhoneFaults
from harness.virtual.radio import Radio

#: IPhoneSubInfo's getDeviceId and getSubscriberId, as Android 11 and later number them.
_IMEI, _IMSI = "1", "8"


class Telephony:
    def __init__(self, radio: Radio, faults: PhoneFaults, imei: str, imsi: str) -> None:
        self.imei = imei
        self.imsi = imsi
        self._radio = radio
        self._faults = faults

    def airplane_mode(self, *words: str) -> str:
        if not words:
            return "disabled" if self._radio.status().ue_on else "enabled"
        self._radio.switch_ue(words[0] == "disable")
        return ""

    def registry(self) -> str:
        """Gives `dumpsys telephony.registry`, with an empty second slot and a log of earlier states."""
        status = self._radio.status()
        idle = "1(OUT_OF_SERVICE)" if status.ue_on else "3(POWER_OFF)"

        def state(code: str) -> str:
            technology = "14(LTE)" if code[0] == "0" else "0(Unknown)"
            return f"{{mVoiceRegState={code}, mDataRegState={code}, getRilDataRadioTechnology={technology}}}"

        return (
            "last known state:\n"
            f"  Phone Id=0\n    mServiceState={state('0(IN_SERVICE)' if status.attached else idle)}\n"
            f"  Phone Id=1\n    mServiceState={state(idle)}\n"
            f"local logs:\n  notifyServiceStateForSubscriber: subId=1 state={state('0(IN_SERVICE)')}"
        )

    def subscriber_info(self, code: str) -> str:
        """Gives the output of `service call iphonesubinfo`: a hex dump of a status and a UTF-16 string."""
        status, text = 0, {_IMEI: self.imei, _IMSI: self.imsi}.get(code, "00")
        if self._faults.withhold_identities:
            status, text = -1, "The uid 2000 does not meet the requirements to access device identifiers."
        data = struct.pack("<ii", status, len(text)) + text.encode("utf-16-le") + bytes(2)
        data += bytes(-len(data) % 4)
        rows = []
        for offset in range(0, len(data), 16):
            chunk = data[offset : offset + 16]
            words = " ".join(f"{word:08x}" for (word,) in struct.iter_unpack("<I", chunk))
            letters = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in chunk)
            rows.append(f"  0x{offset:08x}: {words:<35} '{letters:<16}'")
        return "Result: Parcel(\n" + "\n".join(rows) + ")"
