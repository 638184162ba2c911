"""SIP framing, strict parsing, MIME, transactions and dialogs."""
