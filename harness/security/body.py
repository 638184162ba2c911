"""A body of a SIP message. It stands apart, so that naming one loads no cryptography."""

import re
from dataclasses import dataclass

SIGNATURE_TYPE = "application/vnd.3gpp.mcptt-signed+xml"


@dataclass(frozen=True)
class Body:
    content_type: str
    data: bytes
    #: The Content-ID header's value, with its angle brackets.
    content_id: str | None = None

    @property
    def media_type(self) -> str:
        return self.content_type.partition(";")[0].strip().lower()

    @property
    def charset(self) -> str | None:
        parameter = re.search(r'(?i);\s*charset\s*=\s*"?([\w.:-]+)', self.content_type)
        return parameter[1] if parameter else None

    @property
    def is_xml(self) -> bool:
        """An XML body other than the signature body."""
        return self.media_type.endswith(("+xml", "/xml")) and self.media_type != SIGNATURE_TYPE
