"""The SS's HTTP servers on a loop of their own, and a plain client for them."""

import asyncio
import base64
import hashlib
import re
import ssl
import threading
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import httpx

from harness.security.xml import parse_xml
from harness.settings.device import Device
from harness.settings.pixit import Pixit
from harness.settings.scenarios import Scenario
from harness.settings.station import SsAddresses
from harness.ss.http.services import HttpServices
from harness.ss.http.tokens import SCOPES

USER = "sip:anna@mcptt.example"
PASSWORD = "pä ss&w=rd%"
GROUPS = ["sip:a@mcptt.example", "sip:b&c@mcptt.example", "tel:+15550100"]
PIXIT = Pixit(
    px_MCPTT_ID_User_A=USER,
    px_MCPTT_ID_User_B="sip:ben@mcptt.example",
    px_MCPTT_ID_User_C="sip:cleo@mcptt.example",
    px_MCPTT_Group_A_ID=GROUPS[0],
    px_MCPTT_Group_B_ID=GROUPS[1],
    px_MCPTT_Group_D_ID=GROUPS[2],
    px_MCPTT_ID_FA_A="sip:driver@mcptt.example",
    px_MCX_SIP_PublicUserId_A="sip:ue-a@ims.example",
    px_MCX_SIP_PublicUserId_C="sip:ue-c@ims.example",
    px_MCPTT_PublicServiceId="sip:psi@mcptt.example",
)
SCENARIO = Scenario(stand_in=True, start=(-33.001, -70.0), **{"7": (-33.0, -70.0), "8": (-33.0, -69.999)})
VERIFIER = "v" * 43
AUTHORISATION = {
    "response_type": "code",
    "client_id": "handset",
    "scope": " ".join(["openid", *(names[0] for names in SCOPES.values())]),
    "redirect_uri": "mcptt://callback",
    "state": "s 1",
    "nonce": "n-1",
    "code_challenge": base64.urlsafe_b64encode(hashlib.sha256(VERIFIER.encode()).digest()).decode()[:43],
    "code_challenge_method": "S256",
}


class Log:
    def __init__(self):
        self.records, self.stages, self.refusals = [], [], []
        self.notes, self.hints, self.details = {}, {}, {}

    def record(self, kind, /, **fields):
        self.records.append({"kind": kind, **fields})
        return len(self.records)

    def reached(self, stage, note=""):
        if stage not in self.stages:
            self.stages.append(stage)
            self.notes[stage] = note

    def refused(self, stage, reason, **details):
        self.refusals.append(f"{stage}: {reason}")
        self.details = details

    def challenged(self, stage, reason):
        self.hints[stage] = reason

    def of(self, kind, field="text"):
        return [record[field] for record in self.records if record["kind"] == kind]


def web_services(log, addresses=None, documents=None, pixit=PIXIT, **settings):
    login = {"username": "anna", "password": PASSWORD}
    device = Device(name="ue", preamble="full", mmi={"driver": "operator"}, login=login, **settings)
    return HttpServices(addresses or SsAddresses(), device, pixit, SCENARIO, documents or {}, log)


class Bench:
    def __init__(self, services, log):
        self.services, self.log = services, log
        self.provisioning = services.provisioning(5060, 5061)
        self.initial = parse_xml(self.provisioning.initial_configuration)
        self.url, self.proxy = (self.initial.findtext(f".//{{*}}{name}") for name in ("kms", "http-proxy"))
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.tls.load_verify_locations(cadata=self.provisioning.ca_certificate.decode())
        self.tls.verify_flags |= ssl.VERIFY_X509_STRICT
        self.http = httpx.Client(base_url=self.url, verify=self.tls, trust_env=False, timeout=60)

    def log_in(self, password=PASSWORD, **changes):
        form = self.http.get("/idms/auth", params=AUTHORISATION | changes)
        action = re.search(r'action="([^"]+)"', form.text)[1]
        return self.http.post(action, data={"user": "anna", "password": password})

    def token_request(self, **changes):
        code = dict(parse_qsl(urlsplit(self.log_in(**changes).headers["location"]).query))["code"]
        same = {name: AUTHORISATION[name] for name in ("client_id", "redirect_uri")}
        return {"grant_type": "authorization_code", "code": code, "code_verifier": VERIFIER, **same}

    def tokens(self, **changes):
        return self.http.post("/idms/token", data=self.token_request(**changes)).json()

    def bearer(self, **changes):
        return {"Authorization": f"Bearer {self.tokens(**changes)['access_token']}"}


@contextmanager
def running(expect_bugs=False, **settings):
    log, loop = Log(), asyncio.new_event_loop()
    services = web_services(log, **settings)
    loop.run_until_complete(services.start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        bench = Bench(services, log)
        with bench.http:
            yield bench
    finally:
        asyncio.run_coroutine_threadsafe(services.close(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
    assert expect_bugs or log.of("bug") == []
