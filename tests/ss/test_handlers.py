from harness.mcptt import tables
from harness.ss.handlers import handlers, handles


def test_a_step_can_expect_a_method_once_it_has_a_handler(ss, ue, monkeypatch):
    refused = ue.ask(ue.request("INFO"))
    assert (refused.status, refused["Allow"]) == (405, "MESSAGE, OPTIONS, PUBLISH, REGISTER, SUBSCRIBE")
    monkeypatch.setitem(handlers(), "INFO", None)

    def accept(transaction, arrival, seen):
        arrival.answer_record, seen.changes = transaction.respond(200), True

    handles("INFO")(lambda server, transaction: server.serve(transaction, accept))
    step = ss.expect(tables.any_request("INFO"))
    assert ue.ask(ue.request("INFO", From="<sip:ue-a@ims.example>")).status == 200
    assert (ss.taken(step).method, ss.failed(step)) == ("INFO", ["from-tag"])
    assert "INFO" in ue.ask(ue.request("OPTIONS"))["Allow"]
