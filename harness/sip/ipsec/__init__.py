"""IMS IPsec for the SS, in user space (TS 33.203 clause 7, RFC 3329, RFC 4303)."""
