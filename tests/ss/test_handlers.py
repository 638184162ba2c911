from harness.ss import handlers


def test_a_method_is_served_once_it_has_a_handler(ue, monkeypatch):
    refused = ue.ask(ue.request("INFO"))
    assert (refused.status, refused["Allow"]) == (405, "MESSAGE, OPTIONS, PUBLISH, REGISTER, SUBSCRIBE")
    monkeypatch.setitem(handlers.handlers(), "INFO", None)
    handlers.handles("INFO")(lambda server, transaction: transaction.respond(202))
    assert ue.ask(ue.request("INFO")).status == 202
    assert "INFO" in ue.ask(ue.request("OPTIONS"))["Allow"]
