from harness.reports.folder import write_reports
from tests.support.journals import PUBLISH, Script


def test_frames_have_their_ends_their_time_and_their_place_in_the_run(tmp_path, tshark):
    script = Script().begin(phase="preamble")
    script.sip()
    script.step(1)
    notify = script.sip(direction="tx", transport="tcp", local=["::1", 5060, 0, 0], remote=["fe80::2%lo", 7])
    script.sip(b"\r\n\r\n", note="keep-alive")
    script.sip(note="not sent: the connection is closed")
    script.sip(transport="tls", note="retransmission")
    script.step(2, messages=[notify]).begin().sip()
    write_reports(script.save(tmp_path))
    ends = [f"exported_pdu.{name}" for name in ("ipv4_src", "ipv6_dst", "src_port", "dst_port", "port_type")]
    frames = tshark(tmp_path, "frame.comment", "frame.time_epoch", *ends, "sip.Method")
    assert [frame[0] for frame in frames] == [
        "5.8 preamble, journal record 4",
        "5.8 step 2, journal record 7",
        "5.8 during step 1, journal record 10, sent inside TLS, retransmission",
        "5.8 body, attempt 2, journal record 15",
    ]
    assert frames[0][1:] == ["1700000004.000000000", "127.0.0.1", "", "5062", "5060", "3", "PUBLISH", ""]
    assert frames[1][2:] == ["", "fe80::2", "5060", "7", "2", "PUBLISH", ""]


def test_malformed_and_huge_messages_stay_and_do_not_hide_the_next(tmp_path, tshark):
    script, garbage = Script().begin(), b"PUB LISH\xff\0 SIP/9\r\n\r\n"
    script.sip(garbage, note="malformed: " + "why " * 20_000)
    script.sip(PUBLISH + b"x" * 300_000)
    script.sip()
    write_reports(script.save(tmp_path))
    first, huge, last = tshark(tmp_path, "sip.Method", "frame.len", "frame.comment")
    assert garbage in (tmp_path / "capture.pcapng").read_bytes()
    assert "malformed: why" in first[2]
    assert (int(huge[1]) > 300_000, last[0]) == (True, "PUBLISH")
