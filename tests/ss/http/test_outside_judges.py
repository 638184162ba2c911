"""What the servers give out, judged by 3GPP's and the IETF's schemas and by Authlib."""

import warnings
from pathlib import Path

import pytest
import xmlschema

from harness.security.kms_messages import KMS_PATH
from tests.support.http_servers import GROUPS, PASSWORD, USER, running
from tests.support.outside import shared_data

W3C = Path(xmlschema.__file__).parent / "schemas"
#: The KMS's schema names one type of a schema that is not at hand, and that the SS does not use.
REDIRECTS = """<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:3gpp:ns:mcsecKMSKRR:1.0">
<complexType name="KmsRedirectResponseType"/></schema>"""


def schema(name, *imports):
    sources = [str(one) for one in (shared_data(f"xsd/{name}.xsd"), *imports)]
    with warnings.catch_warnings(action="ignore"):  # of an import by URL, which is not followed
        return xmlschema.XMLSchema(sources, allow="local")


@pytest.fixture(scope="module")
def bench():
    with running() as bench:
        bench.http.headers.update(bench.bearer())
        yield bench


@pytest.mark.parametrize(
    ("auid", "name"),
    [
        ("ue-init-config", "ue-init-config"),
        ("ue-config", "ue-config"),
        ("user-profile", "mcptt-user-profile"),
        ("service-config", "Servconf"),
    ],
)
def test_each_configuration_document_is_valid(bench, auid, name):
    judge = schema(name, shared_data("xsd/common-policy.xsd"))
    document = bench.http.get(f"/xcap/org.3gpp.mcptt.{auid}/x").content
    judge.validate(document)
    assert not judge.is_valid(document.replace(b"etwork>", b"etwork><stranger/>"))


def test_the_rules_of_the_group_document_are_valid(bench):
    group = xmlschema.XMLResource(bench.http.get(f"/xcap/org.openmobilealliance.groups/{GROUPS[0]}").content)
    schema("common-policy").validate(group.root.find(".//{*}ruleset"))


def test_an_xcap_diff_is_valid(bench):
    selectors = ["org.3gpp.mcptt.user-profile/", f"org.3gpp.MCPTT-GKTP/global/byGroupID/{GROUPS[0]}"]
    diff = bench.services.xcap_diff(selectors)
    assert b"GKTP " in diff
    schema("xcapdiff").validate(diff)


@pytest.mark.parametrize("wrapping", [True, False])
def test_the_answers_of_the_kms_are_valid(wrapping):
    judge = schema("kms", W3C / "DSIG/xmldsig-core-schema.xsd", W3C / "XENC/xenc-schema.xsd", REDIRECTS)
    with running(security={"kms_wrapping": wrapping}) as bench:
        token = bench.bearer()
        for operation in "init", "keyprov", "certcache":
            judge.validate(bench.http.post(f"{KMS_PATH}/{operation}", headers=token).content)


@pytest.mark.parametrize("method", ["none", "client_secret_basic", "client_secret_post"])
def test_authlib_logs_in_validates_the_id_token_and_refreshes(bench, method):
    from authlib.integrations.httpx_client import OAuth2Client
    from authlib.oidc.core import CodeIDToken
    from authlib.oidc.discovery import OpenIDProviderMetadata
    from joserfc import jwk, jwt

    metadata = OpenIDProviderMetadata(bench.http.get("/idms/.well-known/openid-configuration").json())
    metadata.validate()
    assert method in metadata["token_endpoint_auth_methods_supported"]
    with OAuth2Client(
        "the-app",
        None if method == "none" else "app-secret",
        token_endpoint_auth_method=method,
        scope="openid 3gpp:mc:ptt_service",
        redirect_uri="mcptt://back",
        code_challenge_method="S256",
        verify=bench.tls,
        trust_env=False,
    ) as client:
        url, state = client.create_authorization_url(
            metadata["authorization_endpoint"], code_verifier="v" * 48, nonce="n"
        )
        bench.http.get(url)
        back = bench.http.post("/userauth", data={"user": "anna", "password": PASSWORD}).headers["location"]
        tokens = client.fetch_token(
            metadata["token_endpoint"], authorization_response=back, state=state, code_verifier="v" * 48
        )
        refreshed = client.refresh_token(metadata["token_endpoint"])

    keys = jwk.KeySet.import_key_set(bench.http.get(metadata["jwks_uri"]).json())
    decoded = jwt.decode(tokens["id_token"], keys)
    options = {"iss": {"values": [metadata["issuer"]]}}
    CodeIDToken(decoded.claims, decoded.header, options, {"nonce": "n", "client_id": "the-app"}).validate()
    assert (decoded.claims["aud"], decoded.claims["mcptt_id"]) == ("the-app", USER)
    bench.services.verify_token(refreshed["access_token"], "ptt")
    assert "app-secret" not in repr(bench.log.records)
