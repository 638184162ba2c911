from harness.sip.ipsec.drops import DropCounter
from harness.sip.ipsec.esp import DropCause
from tests.support.sip_endpoint import on_loop


@on_loop
async def test_a_flood_of_drops_is_counted_whole_in_a_few_records():
    texts = []
    counter = DropCounter(lambda cause, text: texts.append(text))
    for _ in range(5000):
        counter.count(DropCause.REPLAYED, "192.0.2.2")
    counter.reset()
    assert len(texts) == 11
    assert texts[-1] == "IPsec dropped a packet from 192.0.2.2: replayed (5000 so far in this case)"
