import pytest

from harness.security.aka import AkaError, AuthenticationCentre, Card
from harness.settings.device import Usim

usims = pytest.mark.parametrize(
    "usim", [Usim(), Usim(res_length=4), Usim(algorithm="milenage", opc="ab" * 16)]
)


@usims
def test_the_card_answers_each_challenge_with_a_res_that_has_no_zero_octet(usim):
    centre, card = AuthenticationCentre(usim), Card(usim)
    for _ in range(200):
        vector = centre.challenge()
        assert card.authenticate(vector.nonce).res == vector.xres
        assert 0 not in vector.xres


@usims
def test_a_card_that_is_ahead_resynchronises_the_network(usim):
    centre, card = AuthenticationCentre(usim), Card(usim, sqn=1 << 40)
    vector = centre.challenge()
    answer = card.authenticate(vector.nonce)
    assert answer.res == b""
    assert not centre.resynchronise(vector, answer.auts[:-1])
    assert not centre.resynchronise(vector, answer.auts[:6] + bytes(8))
    assert centre.resynchronise(vector, answer.auts)
    vector = centre.challenge()
    assert card.authenticate(vector.nonce).res == vector.xres


def test_the_card_refuses_a_challenge_by_name():
    foreign = AuthenticationCentre(Usim(k="5a" * 16)).challenge().nonce
    for nonce, cause in ((foreign, "MAC"), ("AAAA", "too short"), ("é", "not base64")):
        with pytest.raises(AkaError, match=cause):
            Card(Usim()).authenticate(nonce)
