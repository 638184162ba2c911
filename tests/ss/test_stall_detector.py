import threading

from tests.support.runs import PLAIN, finish, make_run


def test_a_silence_during_which_the_bench_stood_still_is_its_own_error(tmp_path):
    """Without the stall, this fault gives `fail`."""
    station = {"timeouts": {"message": 3}}
    run = make_run(tmp_path, "6.1.4.1", device=PLAIN, station=station, faults=["result-unanswered"])

    def hold_the_ss(record):
        if record["kind"] == "sip" and record["direction"] == "tx" and record["text"].startswith("MESSAGE"):
            threading.Event().wait(3)

    run.listeners.append(hold_the_ss)
    case = finish(run, tmp_path).case
    assert case["verdict"] == "error"
    assert "mcxbench stood still for" in case["reason"]
