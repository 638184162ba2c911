"""Answers DNS queries over UDP for the station's own host names. It refuses all others, and forwards none."""

import asyncio
from collections.abc import Callable
from typing import Any

from dns import exception, flags, message, opcode, rcode, rdataclass, rdatatype, rrset

from harness.settings.station import SsAddresses

_TTL_S = 60
_MAX_NOTES = 20


class DnsServer(asyncio.DatagramProtocol):
    def __init__(self, addresses: SsAddresses, note: Callable[[str], object]) -> None:
        self._addresses, self._note = addresses, note
        self._noted: set[str] = set()
        self._transport: asyncio.DatagramTransport | None = None

    async def start(self) -> int:
        """Returns the port. Raises `OSError` if it cannot be had."""
        host, port = self._addresses.host, self._addresses.dns_port or 0
        try:
            self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: self, local_addr=(host, port)
            )
        except OSError as error:
            remedy = ". A port below 1024 needs CAP_NET_BIND_SERVICE" * isinstance(error, PermissionError)
            raise OSError(
                error.errno, f"ss.dns_port {port} cannot be opened: {error.strerror}{remedy}"
            ) from None
        return int(self._transport.get_extra_info("sockname")[1])

    def close(self) -> None:
        if self._transport:
            self._transport.close()

    def datagram_received(self, data: bytes, addr: Any) -> None:
        try:
            query = message.from_wire(data)
            if self._transport and not query.flags & flags.QR:
                self._transport.sendto(self._answer(query).to_wire(), addr)
        except (exception.DNSException, ValueError):
            self._note_once("DNS: a query could not be read")

    def _answer(self, query: message.Message) -> message.Message:
        response = message.make_response(query)
        if query.opcode() != opcode.QUERY or len(query.question) != 1:
            response.set_rcode(rcode.NOTIMP)
            return response
        question, host = query.question[0], self._addresses.host
        name = question.name.to_text(omit_final_dot=True).lower()
        if name not in self._addresses.names or question.rdclass != rdataclass.IN:
            self._note_once(f"DNS: {name} was refused, since ss.names does not list it")
            response.set_rcode(rcode.REFUSED)
            return response
        response.flags |= flags.AA
        kind = rdatatype.AAAA if ":" in host else rdatatype.A
        if question.rdtype in (kind, rdatatype.ANY):
            address = host.partition("%")[0]
            response.answer.append(rrset.from_text(question.name, _TTL_S, rdataclass.IN, kind, address))
        return response

    def _note_once(self, text: str) -> None:
        if text not in self._noted and len(self._noted) < _MAX_NOTES:
            self._noted.add(text)
            self._note(text)
