import pytest

from harness.sip.errors import SipSyntaxError
from harness.sip.ipsec.mechanisms import Mechanism, choose, difference, read_entries
from harness.sip.parser import parse_message
from tests.support.sip_messages import request

PORTS = "spi-c=2200000001;spi-s=0000000302;port-c=41000;port-s=40000"
SHA1, MD5 = "hmac-sha-1-96", "hmac-md5-96"


def entries(*lines):
    return read_entries(
        parse_message(request(*(f"Security-Client: {line}" for line in lines))), "Security-Client"
    )


def offer(algs, ealgs, more=""):
    return ", ".join(f"ipsec-3gpp;alg={alg};ealg={ealg};{PORTS}{more}" for alg in algs for ealg in ealgs)


@pytest.mark.parametrize(
    ("lines", "chosen"),
    [
        ([offer([MD5, SHA1], ["des-ede3-cbc", "aes-cbc", "null"]).replace(";", "; ")], (SHA1, "aes-cbc")),
        ([offer([MD5], ["null"], ";prot=esp;mod=trans")], (MD5, "null")),
        ([offer([MD5], ["des-ede3-cbc", "aes-cbc", "null"])], (MD5, "aes-cbc")),
        ([offer([MD5], ["null"]), offer([SHA1], ["null"]).upper()], (SHA1, "null")),
        (["sdes-srtp;mediasec", "tls;q=0.2", f"ipsec-3gpp;{PORTS};alg={SHA1}"], (SHA1, "null")),
        ([offer([SHA1], ["aes-cbc"], ";mod=UDP-enc-tun"), offer([MD5], ["null"])], (MD5, "null")),
        ([offer(["hmac-sha2-256-128", "null"], ["aes-gcm"]), offer([SHA1], ["null"], ";prot=ah")], None),
    ],
)
def test_the_ss_takes_the_strongest_pair_that_it_has_however_a_phone_spells_its_offer(lines, chosen):
    assert choose(entries(*lines)) == (chosen and Mechanism(*chosen, 2200000001, 302, 41000, 40000))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("spi-c=2200000001;", ""),
        ("2200000001", "4294967296"),
        ("0000000302", "0"),
        ("41000", "65536"),
        ("40000", "x"),
    ],
)
def test_a_missing_or_impossible_number_is_named(old, new):
    with pytest.raises(SipSyntaxError, match=r"(spi|port)-[cs]"):
        choose(entries(offer([SHA1], ["null"]).replace(old, new)))


@pytest.mark.parametrize(
    ("repeated", "fault"),
    [
        ("IPSEC-3GPP ; spi-c=0000000007 ; q=0.100", ""),
        ("ipsec-3gpp;q=0.1;spi-c=8", "spi-c is 8, expected 7"),
        ("ipsec-3gpp;spi-c=7", "q is absent, expected 0.1"),
        ("ipsec-3gpp;q=0.1;spi-c=7;ealg=null", "ealg is null, expected absent"),
        ("tls;q=0.1;spi-c=7", "the mechanism is tls, expected ipsec-3gpp"),
        ("ipsec-3gpp;q=0.1;spi-c=7, tls", "it has 2 entries, expected 1"),
        ("", "it is missing"),
    ],
)
def test_a_repeated_header_compares_by_its_values(repeated, fault):
    assert difference(entries(repeated), entries("ipsec-3gpp;q=0.1;spi-c=7")) == fault
