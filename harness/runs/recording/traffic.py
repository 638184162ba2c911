"""Keeps what has passed between the app and the SS, for the page to show."""

import re
import threading
from collections import deque
from copy import deepcopy

from harness.records.kinds import Record
from harness.reports.checklist import Checklist

_MOST_RECORDS = 300


class Traffic:
    """A listener of the journal. Any thread may read it."""

    def __init__(self) -> None:
        #: The bench's warnings that RF may still be on.
        self.unsafe: list[str] = []
        self.ss_address = ""
        #: It rises with each record, so that a page knows when to look again.
        self.records_seen = 0
        self._messages: deque[Record] = deque(maxlen=_MOST_RECORDS)
        self._checklist = Checklist()
        self._lock = threading.Lock()

    def __call__(self, record: Record) -> None:
        with self._lock:
            self.records_seen += 1
            if record["kind"] == "unsafe":
                self.unsafe.append(record["text"])
            elif record["kind"] == "ss":
                self.ss_address = f"{record['host']}, port {record['sip_port']}"
            elif record["kind"] == "stages":
                self._checklist = Checklist()
            elif record["kind"] in ("sip", "http", "decrypted") or (
                record["kind"] == "note" and record["text"].startswith("SS: ")
            ):
                self._messages.append(record)
            self._checklist.add(record)

    def clear(self) -> None:
        with self._lock:
            self._messages.clear()

    def messages(self) -> list[Record]:
        with self._lock:
            return list(self._messages)

    def checklist(self) -> Checklist:
        """Returns the stages of the latest log-in."""
        with self._lock:
            return deepcopy(self._checklist)

    def request(self, method: str) -> str:
        """Describes the app's latest request with this method. Returns "" if it has sent none."""
        for record in reversed(self.messages()):
            if record["kind"] == "sip" and record["direction"] == "rx":
                head = record.get("text", "").partition("\r\n\r\n")[0]
                if head.startswith(f"{method} "):
                    headers = re.findall(r"(?im)^(?:event|expires) *:[^\r]{0,40}", head)
                    return ", ".join([method, *headers])
        return ""
