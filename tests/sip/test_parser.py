import pytest

from harness.sip.errors import LimitExceeded, SipSyntaxError
from harness.sip.headers import NameAddr, parse_credentials, parse_name_addr, split_params
from harness.sip.limits import MAX_HEAD_OCTETS, MAX_HEADERS, MAX_MESSAGE_OCTETS
from harness.sip.mime import split_body
from harness.sip.parser import parse_message
from tests.support.outside import shared_data
from tests.support.sip_messages import MULTIPART, PUBLISH, request

ODD_METHOD = "!interesting-Method0123456789_*+`.%indeed'~"

# Names with a section number follow the hard lines of that message of RFC 4475.
LEGAL = {
    "3.1.1.1 wsinv": request(
        "TO :\r\n sip:vivekg@chair-dnrc.example.com ;   tag    = 1918181833n",
        'from   : "J Rosenberg \\\\\\""       <sip:jdrosen@example.com>\r\n  ;\r\n  tag = 98asjd8',
        "MaX-fOrWaRdS: 0068",
        "cseq: 0009\r\n  PUBLISH",
        "Via  : SIP  /   2.0\r\n /UDP\r\n    192.0.2.2;branch=390skdjuw",
        "s :",
        "UnknownHeaderWithUnusualValue: ;;,,;;,;",
        "Route:\r\n <sip:services.example.com;lr;unknownparam=value;unknown-no-value>",
        "v:  SIP  / 2.0  / TCP     spindle.example.com   ;\r\n  branch  =   z9hG4bK9ikj8  ,\r\n"
        " SIP  /    2.0   / UDP  192.168.255.111   ; branch=\r\n z9hG4bK30239",
        'm:"Quoted string \\"\\"" <sip:jdrosen@example.com> ; newparam =\r\n newvalue ;\r\n two ; q = 0.33',
        **dict.fromkeys(["To", "From", "Max_Forwards", "CSeq", "Via"]),
    ),
    "3.1.1.2 intmeth": request(
        "extensionHeader-!.%*+_`'~:\ufeff大停電",
        method=ODD_METHOD,
        uri="sip:1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*"
        ":&it+has=1,weird!*pas$wo~d_too.(doesn't-it)@a.com",
        Via="SIP/2.0/TCP host1.example.com;branch=z9hG4bK-.!%66*_+`'~",
        To='"BEL:\\\x07 NUL:\\\x00 DEL:\\\x7f" <sip:1_unusual.URI~(to-be!sure)&isn\'t+it$/crazy?,/;;*@a.com>',
        From="token1~` token2'+_ token3*%!.- <sip:m@a.com>"
        ";fromParam''~+*_!.-%=\"работающий\";tag=_token~1'+`*%!-.",
        Call_ID="intmeth.word%ZK-!.*_+'@word`~)(><:\\/\"][?}{",
        Max_Forwards=255,
    ),
    "3.1.1.3 esc01": request(
        "Contact:\r\n  <sip:cal%6Cer@host5.example.net;%6C%72;n%61me=v%61lue%25%34%31>",
        uri="sip:sips%3Auser%40example.com@example.net",
        To="sip:%75se%72@example.com",
    ),
    "3.1.1.4 escnull": request(To="sip:null-%00-null@example.com", Contact="<sip:%00%00@host5.example.com>"),
    "3.1.1.5 esc02": request(
        "C%6Fntact: <no address", method="RE%47IST%45R", To='"%Z%45" <sip:r@example.com>'
    ),
    "3.1.1.6 lwsdisp": request(From="caller<sip:caller@example.com>;tag=323"),
    "3.1.1.7 longreq": request(
        *[f"V  : SIP/2.0/TCP sip{n}.example.com" for n in range(33)],
        To=f'"A name of {"extreme" * 10} proportion"<sip:user@a.com:6000;p=very{"long" * 200}value>',
    ),
    "3.1.1.9 semiuri": request(uri="sip:user;par=u%40example.net@example.com"),
    "3.1.1.10 transports": request("Via: SIP/2.0/SCTP t2.example.com", "Via: SIP/2.0/UNKNOWN t4.example.com"),
    "3.1.1.12 unreason": request(start="SIP/2.0 200 = 2**3 * 5**2 но сто девяносто девять - простое"),
    "3.1.1.13 noreason": request(start="SIP/2.0 100 ", Max_Forwards=None),
    "3.3.2 unkscm": request(uri="nobodyKnowsThisScheme:totallyopaquecontent"),
    "3.3.3 novelsc": request(uri="soap.beep://192.0.2.103:3002"),
    "3.3.4 unksm2": request(To="isbn:2983792873", From="<http://www.example.com>;tag=3234233"),
    "3.3.14 regescrt": request(Contact="<sip:user@example.com?Route=%3Csip:sip.example.com%3E>"),
    "IPv6": request(
        uri="sip:[2001:db8::10]:5070", Via="SIP/2.0/UDP [::ffff:192.0.2.1] : 5060;received=[::1]"
    ),
    "tel and urn": request(uri="urn:service:sos", To="tel:+1-555-0100", From="<tel:*31#;phone-context=a.b>"),
    "wildcard contact": request(Contact="*", Expires=0),
    "instance": request(
        Contact='<sip:a@server1.>;+sip.instance="<urn:gsma:imei:1-2-0;svn=1>", sip:b@c;q=1.0'
    ),
    "identity with URI parameters": request(P_Preferred_Identity="sip:+1555@a.example;user=phone"),
    "empty Accept": request(Accept=""),
    "thousands of zeros": request(Expires="0" * 5000 + "1"),
    "lone continuation octet in an unknown header": request("X-Note: \udca9 2026"),
    "CRLF in front": b"\r\n\r\n" + request(),
}

ILLEGAL = [
    (request(start="PUBLISH  sip:a@b SIP/2.0"), "request line is not"),
    (request(start="PUBLISH sip:a@b SIP/2.0 "), "request line is not"),
    (request(start="PUBLISH sip:a@b; lr SIP/2.0"), "request line is not"),
    (request(start="PUBLISH sip:a@b SIP/7.0"), "the version is 'SIP/7.0'"),
    (request(start="PUBLISH sip:a@b sip/2.0"), "upper case"),
    (request(start="SIP/2.0 4294967301 better not break"), "status line is not"),
    (request(start="SIP/2.0 200"), "status line is not"),
    (request(start="SIP/2.0 200 <OK>"), "reason phrase"),
    (request(uri="<sip:a@b>"), "Request-URI: not a URI"),
    (request(uri="sip:a@b?Route=%3Csip:c%3E"), "Request-URI: headers are not allowed"),
    (request(uri="sip:a%4@b"), "two hex digits"),
    (request(uri="sip:a@b@c"), "not a SIP URI"),
    (request(uri="sip:@b"), "not a SIP URI"),
    (request(uri="sip:é@b"), "not a SIP URI"),
    (request(uri="sip:a@b;x;X=1"), "URI parameter is repeated"),
    (request(uri="sip:a@b:65536"), "the port"),
    (request(uri="urn:a{b"), "must be escaped"),
    *[
        (request(uri=f"sip:{host}"), "not a host")
        for host in ("a_b", "-a", "a..b", "1.2.3", "1.2.3.256", "[1::2::3]")
    ],
    (request("No colon"), "not 'name: value': 'No colon'"),
    (request("Two words: 1"), "not 'name: value'"),
    (request(start="PUBLISH sip:a@b SIP/2.0\r\n folded"), "not 'name: value'"),
    (request("X: a\x00b"), "control character"),
    (request("X: a\nY: b"), "CR or LF alone"),
    (request("X: a\rb"), "CR or LF alone"),
    (request().replace(b"\r\n", b"\n"), "LF without CR"),
    (b"\n" + request(), "CR or LF alone"),
    (request()[:-2], "no empty line"),
    (b"hello", "not the start of a SIP message"),
    (request("X: caf\udce9"), "not UTF-8"),
    (request(To='"\udca9" <sip:a@b>'), "not UTF-8"),
    *[
        (request(**{name.replace("-", "_"): None}), f"the {name} header is missing")
        for name in ("Via", "From", "To", "Call-ID", "CSeq", "Max-Forwards")
    ],
    *[
        (request(line, line), "one value is repeated")
        for line in (
            *("f: sip:a@b", "t: sip:a@b", "i: x", "CSeq: 7 PUBLISH", "Max-Forwards: 1", "l: 0", "c: a/b"),
            *("Expires: 1", "o: presence", "SIP-If-Match: a"),
        )
    ],
    (request(CSeq="7 publish"), "method in CSeq is not PUBLISH"),
    (request(CSeq="4294967296 PUBLISH"), "CSeq header: the sequence number"),
    (request(CSeq="7PUBLISH"), "not a number and a method"),
    (request(Max_Forwards=256), "from 0 to 255"),
    *[
        (request(Expires=text), "Expires header")
        for text in (2**32, -1, "+1", "1.0", "1_0", "٣", "", "9" * 5000)
    ],
    (request(Content_Length=-9), "Content-Length header"),
    (request(Content_Length=9, body=b"short"), "Content-Length is 9, but only 5 octets of body arrived"),
    (request(body=b"x", Content_Type=None), "no Content-Type"),
    *[(request(Call_ID=text), "Call-ID header") for text in ("", "a b", "a@b@c", "a;b")],
    (request(Via="SIP/2.0/UDP 192.0.2.15;;,;,,"), "Via header: a value is missing"),
    (request(Via="SIP/2.0 host"), "not SIP/2.0/transport"),
    (request(Via="SIP/2.1/UDP host"), "protocol in Via"),
    (request(Via="SIP/2.0/UDP host;branch"), "branch is not a token"),
    (request(Via="SIP/2.0/UDP host;rport=x"), "the port"),
    (request(Via="SIP/2.0/UDP host;received=1::2::3"), "not a host"),
    (request(Via="SIP/2.0/UDP host;x=a:b"), "not a ;name=value parameter: ':b'"),
    (request(To='"Mr. J. User <sip:j.user@example.com>'), "To header: not an address"),
    (request(To='"Watson, Thomas" < sip:t.watson@example.org >'), "not a URI"),
    (request(To="Bell, Alexander <sip:a@b>"), "To header"),
    (request(To="Zoë <sip:a@b>"), "To header"),
    (request(To="<sip:a@b"), "To header"),
    (request(To="<sip:a@b>, <sip:c@d>"), "To header"),
    (request(From="<sip:a@b>;tag"), "as a tag must be"),
    (request(From="<sip:a@b>;tag=1;TAG=2"), "parameter tag is repeated"),
    (
        request("m: sip:user@example.com?Route=%3Csip:a%3E"),
        "Contact header: a URI with a comma or a question",
    ),
    (request(Contact="<sip:a@b>;;;;"), "not a ;name=value parameter: ';;;;'"),
    (request(Contact="<sip:a@b>;+g.3gpp.icsi-ref=urn:urn-7:x"), "not a ;name=value"),
    (request(Contact="<sip:a@b>;expires=4294967296"), "time in seconds"),
    (request(Contact="<sip:a@b>;q=1.5"), "q value"),
    (request(Contact="<sip:a@b>,"), "a value is missing"),
    (request("Contact: *", "Contact: <sip:a@b>"), "must stand alone"),
    (request(Content_Type="text"), "not a type/subtype"),
    (request(Content_Type="text/plain;charset"), "needs a value"),
    (request(Content_Type="multipart/mixed;boundary=a=b"), "not a ;name=value"),
    (request(Event="presence, dialog"), "not one event type"),
    (request(Accept="application/pidf+xml text/plain"), "Accept header"),
    (request(Accept_Contact="+g.3gpp.mcptt;require"), "RFC 3841"),
    (request(Route="sip:p.example;lr"), "needs <>"),
    (request(Record_Route="<p.example>"), "not a URI"),
    (request(P_Preferred_Identity="anna"), "not a URI"),
    (request(P_Preferred_Identity="<sip:a@b>;tag=1"), "takes no parameters"),
    (request(SIP_If_Match='"abc"'), "not one entity tag"),
]


@pytest.mark.parametrize("name", LEGAL)
def test_legal_syntax_is_accepted(name):
    assert parse_message(LEGAL[name]).raw == LEGAL[name]


@pytest.mark.parametrize(("raw", "fault"), ILLEGAL, ids=[fault for _, fault in ILLEGAL])
def test_a_violation_is_named_with_its_clause(raw, fault):
    with pytest.raises(SipSyntaxError, match=r"\(RFC \d+ [\d.]+\)$") as caught:
        parse_message(raw)
    assert fault in str(caught.value)
    assert len(str(caught.value)) < 300


def test_the_error_holds_the_offending_line():
    with pytest.raises(SipSyntaxError) as caught:
        parse_message(request("Expires : soon"))
    assert caught.value.line == "Expires : soon"


def test_a_request_is_read():
    message = parse_message(PUBLISH)
    assert (message.method, message.uri, message.body) == ("PUBLISH", "sip:psi@mcx.example", MULTIPART)
    assert (message.call_id, message.cseq, message.cseq_method) == ("Call-1@ue", 7, "PUBLISH")
    assert (message.from_.tag, message.to.tag, message.expires) == ("Ab1", None, 4294967295)
    assert message.header("EVENT") == message.header("o") == "presence;id=7"
    assert message.lines("Accept") == ["application/pidf+xml;q=0.5, text/plain"]
    assert message.values("Accept") == ["application/pidf+xml;q=0.5", "text/plain"]
    assert len(message.values("Contact")) == 1
    assert (message.header("Absent"), message.lines("Absent"), message.values("Absent")) == (None, [], [])


def test_folded_and_padded_values_are_read():
    message = parse_message(LEGAL["3.1.1.1 wsinv"])
    assert message.from_ == NameAddr('J Rosenberg \\"', "sip:jdrosen@example.com", {"tag": "98asjd8"})
    assert (message.to.tag, message.cseq, message.via.host) == ("1918181833n", 9, "192.0.2.2")
    assert (len(message.values("Via")), message.header("Subject")) == (3, "")


def test_a_datagram_may_omit_content_length_and_its_surplus_is_dropped():
    assert parse_message(request(body=b"whole", Content_Length=None)).body == b"whole"
    assert parse_message(request(body=b"one") + request()).body == b"one"


def test_every_message_of_the_mcop_client_is_accepted():
    messages = [parse_message(path.read_bytes()) for path in sorted(shared_data("mcop-client").glob("*.sip"))]
    assert len(messages) == 16
    assert sum(len(split_body(message)) for message in messages) == 9
    assert parse_credentials(messages[0].header("Authorization"))[1]["nonce"] == ""


def test_parameters_of_a_bare_uri_belong_to_the_header():
    assert parse_name_addr("sip:a@b;lr") == NameAddr("", "sip:a@b", {"lr": None})
    assert parse_name_addr("A  B <sip:a@b;lr>") == NameAddr("A  B", "sip:a@b;lr", {})


def test_parameters_are_unquoted_and_their_names_lose_case():
    assert split_params('Text / Plain ; A = "x;\\"y" ;b;c=""') == (
        "Text/Plain",
        {"a": 'x;"y', "b": None, "c": ""},
    )


def test_credentials_are_read():
    assert parse_credentials('DIGEST Realm="a, b",nonce="YQ==" , nc = 01') == (
        "digest",
        {"realm": "a, b", "nonce": "YQ==", "nc": "01"},
    )


@pytest.mark.parametrize("text", ["Digest", "Digest a", "Digest a=1,", 'Digest a="1', "Digest a=1,A=2"])
def test_broken_credentials_are_refused(text):
    with pytest.raises(SipSyntaxError, match="credentials"):
        parse_credentials(text)


@pytest.mark.parametrize(
    ("raw", "limit"),
    [
        (request(body=bytes(MAX_MESSAGE_OCTETS)), MAX_MESSAGE_OCTETS),
        (request("X: " + "a" * MAX_HEAD_OCTETS), MAX_HEAD_OCTETS),
        (request(*["X: 1"] * MAX_HEADERS), MAX_HEADERS),
    ],
    ids=["message", "head", "headers"],
)
def test_a_limit_is_named(raw, limit):
    with pytest.raises(LimitExceeded, match=f"limit (is|of) {limit}"):
        parse_message(raw)


@pytest.mark.timeout(60)  # only backtracking gets near this
@pytest.mark.parametrize(
    "unit", ["a", "a ", "a.", "a-", " ", '"', "<", "\\", ";a", ",", "0", ":", "%41", "\r\n "]
)
def test_long_repetitions_do_not_make_a_pattern_backtrack(unit):
    for prefix in (
        "To: ",
        'To: "',
        "m: <sip:",
        "m: <x://",
        "v: SIP/2.0/UDP ",
        "v: SIP/2.0/UDP a;b=",
        "o: ",
        "c: ",
    ):
        with pytest.raises(SipSyntaxError, match="header: "):
            parse_message(request(prefix + unit * (60_000 // len(unit)) + "{", To=None))
