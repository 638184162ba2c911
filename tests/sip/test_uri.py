import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.sip.uri import Uri, host_port, parse_uri, same_uri

# The sip: pairs up to the blank lines follow the examples of RFC 3261 19.1.4.
SAME = [
    ("sip:%61lice@atlanta.com;transport=TCP", "sip:alice@AtLanTa.CoM;Transport=tcp"),
    ("sip:carol@chicago.com", "sip:carol@chicago.com;newparam=5"),
    ("sip:carol@chicago.com;security=on", "sip:carol@chicago.com;newparam=5"),
    ("sip:b.com;transport=tcp;method=REGISTER?to=a", "sip:b.com;method=REGISTER;transport=tcp?to=a"),
    ("sip:a@a.com?subject=project%20x&priority=urgent", "sip:a@a.com?priority=urgent&subject=project%20x"),

    ("sip:[2001:DB8:0::1]:05060", "SIP:[2001:db8::0001]:5060"),
    ("sip:a%3bb@c", "sip:a%3Bb@c"),
    ("tel:+1-555-(0100);ext=1-2;A=b", "TEL:+15550100;a=B;ext=12"),
    ("tel:7a;phone-context=+1-555", "tel:7A;phone-context=+1555"),
    ("URN:UUID:F81D4FAE-7DEC-11D0-A765-00A0C91E6BF6", "urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6"),
    ("urn:Example:a%2c", "urn:example:a%2C"),
    ("not a URI", "not a URI"),
]  # fmt: skip
DIFFERENT = [
    ("SIP:ALICE@AtLanTa.CoM;Transport=udp", "sip:alice@AtLanTa.CoM;Transport=UDP"),
    ("sip:bob@biloxi.com", "sip:bob@biloxi.com:5060"),
    ("sip:bob@biloxi.com", "sip:bob@biloxi.com;transport=udp"),
    ("sip:carol@chicago.com", "sip:carol@chicago.com?Subject=next%20meeting"),
    ("sip:carol@chicago.com;security=on", "sip:carol@chicago.com;security=off"),

    ("sip:a@b", "sips:a@b"),
    ("sip:b", "sip:a@b"),
    ("sip:a@b", "sip:a:@b"),
    ("sip:a%3Bb@c", "sip:a;b@c"),
    ("sip:a%253B@c", "sip:a%3B@c"),
    *[("sip:a@b", f"sip:a@b;{name}=1") for name in ("user", "ttl", "method", "maddr")],
    ("tel:+15550100", "tel:15550100"),
    ("tel:+15550100", "tel:+15550100;ext=1"),
    ("tel:1;phone-context=a-b.example", "tel:1;phone-context=ab.example"),
    ("urn:example:a", "urn:example:A"),
    ("not a URI", "NOT a URI"),
]  # fmt: skip


@pytest.mark.parametrize(("a", "b"), SAME)
def test_equal_uris(a, b):
    assert same_uri(a, b) and same_uri(b, a)


@pytest.mark.parametrize(("a", "b"), DIFFERENT)
def test_unequal_uris(a, b):
    assert not same_uri(a, b) and not same_uri(b, a)


def test_a_uri_is_taken_apart():
    assert parse_uri("SIP:a;b@[::1]:5070;Lr;x=Y") == Uri("sip", "a;b", "::1", 5070, {"lr": None, "x": "Y"})
    assert parse_uri("sip:MCX.example") == Uri("sip", None, "mcx.example")
    assert parse_uri("tel:+123;ext=4") == Uri("tel", "+123", params={"ext": "4"})


def test_an_ipv6_host_is_bracketed():
    assert [host_port(host, 1) for host in ("::1", "fe80::1%2", "a")] == ["[::1]:1", "[fe80::1]:1", "a:1"]


users = st.text("abAB09-_.!~*'()", min_size=1, max_size=8)


@given(users, users, st.randoms(use_true_random=True))
def test_respelt_uris_are_equal_exactly_when_their_users_are(user, other, random):
    def spell(name):
        escaped = "".join(random.choice((c, f"%{ord(c):02x}", f"%{ord(c):02X}")) for c in name)
        params = random.sample([";transport=tcp", ";lr", ";x=%41"], 3)
        rest = "".join(random.choice((c, c.upper())) for c in "mcx.example:5060" + "".join(params))
        return f"{random.choice(('sip', 'SIP'))}:{escaped}@{rest}"

    assert same_uri(spell(user), spell(user))
    assert same_uri(spell(user), spell(other)) == (user == other)


texts = st.builds(
    str.__add__, st.sampled_from(["", "sip:", "tel:", "urn:"]), st.text("aA1%:;@=?[].+é\n", max_size=9)
)


@given(texts, texts)
def test_any_texts_compare_the_same_both_ways_round(a, b):
    assert same_uri(a, a)
    assert same_uri(a, b) is same_uri(b, a)
