"""The client against the bench's HTTP servers, with the SIP side scripted."""

import re
from dataclasses import replace

import pytest
from aiosipua import SipRequest

from harness.security.protection import Body
from harness.settings.device import Device
from harness.virtual.client import names
from harness.virtual.client.app import ReferenceApp
from harness.virtual.client.bodies import info, parse
from harness.virtual.client.documents import read_profile
from harness.virtual.client.message import Outgoing, Part, split_body
from harness.virtual.world import World
from tests.support.http_servers import PASSWORD, PIXIT, SCENARIO, USER, running
from tests.support.scripted_network import ScriptedNetwork, eventually, shows, tap

BOTH = {"confidentiality": True, "integrity": True}
COMMAND = b'<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"/>'


class Phone:
    def __init__(self, web, password=PASSWORD, faults=(), **settings):
        self.services, self.network, self.world = web.services, ScriptedNetwork(), World(0.01, wifi=True)
        device = Device(
            name="ue", preamble="full", mmi={"driver": "operator"}, virtual={"volte": False}, **settings
        )
        # Only the public identity is the phone's own: the rest must come from the network.
        pixit = PIXIT.model_copy(
            update=dict.fromkeys(("user_a", "psi", "group_a", "alias"), "sip:no@no.example")
        )
        self.app = ReferenceApp(self.world, device, pixit, faults)
        self.app.provision(replace(web.provisioning, sip_port=self.network.port))
        self.app.launch()
        tap(self.app, "log_in", "submit", user="anna", password=password)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.app.close()
        self.network.close()

    def bodies(self, request):
        return [Body(part.type, part.data, f"<{part.content_id}>") for part in split_body(request)]

    def opened(self, request):
        self.csk.verify(bodies := self.bodies(request))
        clear = [self.csk.decrypt(body) for body in bodies if body.is_xml]
        assert not any(each.clear for each in clear)
        return b"".join(each.data for each in clear).decode()

    def send(self, method, bodies, **headers):
        parts = [
            Part(b.content_type, data=b.data, content_id=(b.content_id or "").strip("<>")) for b in bodies
        ]
        carrier = Outgoing("", SipRequest(), None, parts)
        bytes(carrier)
        self.network.request(method, carrier.sip.content_type, carrier.sip.text, **headers)
        return self.network.receive()

    def serve_documents(self):
        request = self.network.serve("SUBSCRIBE")
        self.csk = self.services.open_csk(
            next(b.data for b in self.bodies(request) if b.content_type == names.MIKEY)
        )
        paths = re.findall(r'entry uri="(.*?)"', self.opened(request))
        diff = self.csk.protect([Body(names.XCAP_DIFF, self.services.xcap_diff(paths))], **BOTH)
        dialog = {"Call_ID": request.call_id, "To": request.get_header("From"), "Event": "xcap-diff"}
        assert self.send("NOTIFY", diff, **dialog).status_code == 200

    def serve_log_in(self):
        self.network.serve("REGISTER")
        self.network.notify(self.network.serve("SUBSCRIBE"), "<reginfo/>")
        self.serve_documents()
        assert "mcptt-access-token" in self.opened(self.network.serve("PUBLISH"))
        self.serve_documents()
        self.serve_documents()
        eventually(lambda: shows(self.app, f"Logged in as {USER}"))


@pytest.fixture(scope="module")
def web():
    with running(protection=BOTH) as bench:
        yield bench


@pytest.fixture(scope="module")
def phone(web):
    with Phone(web) as phone:
        phone.serve_log_in()
        yield phone


def test_the_client_learns_its_identities_groups_and_protection_from_the_network(phone):
    tap(phone.app, "affiliate", user=USER, group=PIXIT.group_d)
    publish = phone.network.serve("PUBLISH")
    assert publish.uri == PIXIT.psi
    assert USER not in publish.text
    assert re.findall(r'group="(.*?)"', phone.opened(publish)) == [PIXIT.group_a, PIXIT.group_d]


def test_the_alias_area_comes_from_the_served_profile(phone):
    route = [SCENARIO.start, SCENARIO.seven]
    phone.world.sky.signal = lambda: route.pop(0) if route else None
    assert PIXIT.alias in phone.opened(phone.network.serve("PUBLISH"))


@pytest.mark.parametrize(
    ("protection", "spoil", "status", "warning"),
    [
        (BOTH, b"", 200, ""),
        (BOTH, b"\n", 403, '"139 '),
        (BOTH | {"integrity": False}, b"", 403, '"139 '),
        (BOTH | {"confidentiality": False}, b"", 403, '"140 '),
    ],
)
def test_what_is_altered_or_unprotected_is_refused(phone, protection, spoil, status, warning):
    (part := info(USER)).freeze()
    first, *rest = phone.csk.protect(
        [Body(names.INFO, part.data), Body(names.COMMAND, COMMAND)], **protection
    )
    response = phone.send("MESSAGE", [replace(first, data=first.data + spoil), *rest])
    assert response.status_code == status
    assert warning in (response.get_header("Warning") or "")


@pytest.mark.parametrize(
    ("options", "notice"),
    [({"password": "wrong"}, "did not accept"), ({"faults": ["bad-pkce-verifier"]}, "HTTP 400")],
)
def test_a_refused_sign_in_is_shown(web, options, notice):
    with Phone(web, **options) as phone:
        eventually(lambda: shows(phone.app, notice))


def test_coded_corners_south_and_west_are_negative():
    corner = f"<Corner><Longitude>{2**24 - 2**22}</Longitude><Latitude>{2**23 + 2**22}</Latitude></Corner>"
    area = f"<EnterSpecificArea><PolygonArea>{corner}</PolygonArea></EnterSpecificArea>"
    criteria = f"<LocationCriteriaForActivation>{area}</LocationCriteriaForActivation>"
    entry = f"<entry><anyExt>{criteria}</anyExt></entry>"
    document = f'<p xmlns="{names.NS["profile"]}"><FunctionalAliasList>{entry}</FunctionalAliasList></p>'
    assert read_profile(parse(document.encode())).aliases[0].activation.enter == (((-45, -90),),)
