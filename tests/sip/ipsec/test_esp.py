import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.linux.tun import TransportPayload
from harness.sip.ipsec.esp import DropCause, Dropped, SecurityAssociation
from harness.sip.ipsec.mechanisms import ALGORITHMS
from harness.virtual.client.esp import Channel, EspKeys

CK, IK = bytes(range(16)), bytes(range(16, 32))
# A Samsung SM-T515's first protected packet and the network's answer, from Open5GS's ipsec_reg.pcapng.
TABLET_IK = bytes.fromhex("e1763cf28cc2e584588800193137ec92")
TABLET_SYN = bytes.fromhex(
    "0000006500000001189d17d4ac39de1100000000a002fffffa3a0000020405140402080a0002e3df"
    "000000000103030701020206d24a1d02f9017e7695c87fc0"
)
NETWORK_SYN_ACK = bytes.fromhex(
    "000064380000000117d4189d01720c78ac39de12a012fcc0c0520000020405500402080ad1ed5d02"
    "0002e3df0103030701020206c864bd297e5d04cd34bf56d1"
)


def association(alg="hmac-sha-1-96", ealg="aes-cbc"):
    return SecurityAssociation(4000, alg, ealg, CK, IK)


def cause_of(receiver, packet):
    with pytest.raises(Dropped) as dropped:
        receiver.open(packet)
    return dropped.value.cause


def test_the_ss_opens_a_real_phones_packet_and_seals_the_answer_that_it_accepted():
    inbound, outbound = (
        SecurityAssociation(spi, "hmac-md5-96", "null", CK, TABLET_IK) for spi in (101, 25656)
    )
    assert inbound.open(TABLET_SYN) == (6, TABLET_SYN[8:48])
    assert outbound.seal(6, NETWORK_SYN_ACK[8:48]) == NETWORK_SYN_ACK


def test_the_virtual_phone_seals_as_the_real_phone_did():
    channel = Channel(EspKeys("hmac-md5-96", "null", CK, TABLET_IK), 6301, 25656, 6100, 101)
    assert channel.wrap(TransportPayload("", 6, TABLET_SYN[8:48])) == TABLET_SYN
    assert channel.unwrap(NETWORK_SYN_ACK) == (6, NETWORK_SYN_ACK[8:48])


@pytest.mark.parametrize(("alg", "ealg"), ALGORITHMS)
def test_the_two_ends_open_each_others_packets_of_every_length(alg, ealg):
    phone = Channel(EspKeys(alg, ealg, CK, IK), 1, 4000, 2, 4000)
    inbound, outbound = association(alg, ealg), association(alg, ealg)
    for data in map(bytes, range(40)):
        packet = outbound.seal(17, data)
        assert len(packet) % 4 == 0
        assert phone.unwrap(packet) == inbound.open(phone.wrap(TransportPayload("", 17, data))) == (17, data)


@pytest.mark.parametrize(("alg", "ealg"), ALGORITHMS)
def test_a_change_to_any_octet_or_any_cut_drops_the_packet_and_spends_no_number(alg, ealg):
    packet, receiver = association(alg, ealg).seal(17, b"REGISTER"), association(alg, ealg)
    for place in range(len(packet)):
        changed = packet[:place] + bytes([packet[place] ^ 1]) + packet[place + 1 :]
        assert cause_of(receiver, changed) == cause_of(receiver, packet[:place]) == DropCause.ALTERED
    assert receiver.open(packet) == (17, b"REGISTER")


@given(st.lists(st.integers(1, 200), max_size=60))
def test_a_packet_is_taken_once_unless_it_has_fallen_out_of_the_window(numbers):
    sender, receiver, taken = association(ealg="null"), association(ealg="null"), set()
    packets = [None, *(sender.seal(17, b"") for _ in range(max(numbers, default=0)))]
    for number in numbers:
        if number in taken or number <= max(taken, default=0) - 64:
            assert cause_of(receiver, packets[number]) == DropCause.REPLAYED
        else:
            receiver.open(packets[number])
            taken.add(number)


@pytest.mark.parametrize("ealg", ["null", "aes-cbc"])
@pytest.mark.parametrize("payload", [b"ab\x01\x03\x02\x11", b"\xff\x11", bytes(17), bytes(16)[:-1]])
def test_a_genuine_packet_with_a_broken_trailer_is_dropped(ealg, payload):
    covered = (4000).to_bytes(4) + (1).to_bytes(4) + payload[:-2] + b"\x02\x11"
    packet = covered + EspKeys("hmac-sha-1-96", ealg, CK, IK).check_value(covered)
    assert cause_of(association(ealg=ealg), packet) == DropCause.ALTERED
