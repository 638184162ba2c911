from tests.support.runs import PATIENT, PLAIN, Outcome, mcxbench, settings_file


def first_run(folder, *more, **device):
    station = settings_file(folder, "station", "virtual", PATIENT, {"cell": {"driver": "none"}})
    phone = settings_file(folder, "device", "virtual-phone", PLAIN, {"modem": None}, device)
    cases = ["--case", "5.8,5.9,6.1.4.1"]
    return mcxbench("run", *cases, "--station", station, "--device", phone, "--out", "one", *more, cwd=folder)


def test_rerun_repeats_what_did_not_pass_with_the_same_options_and_labels(tmp_path):
    options = ["--fault", "alias-deactivation-expires", "--meta", "build=7.1", "--meta", "operator=Bench 2"]
    first_run(tmp_path, *options, not_applicable=["5.9"], meta={"sample": "A"})
    before = (tmp_path / "one" / "journal.jsonl").read_bytes()
    done = mcxbench("rerun", "one", "--out", "two", cwd=tmp_path)
    again = Outcome(tmp_path / "two", done.returncode)
    assert (again.status, again.verdicts) == (1, {"5.8": "fail"})
    assert again.result["meta"] == {"build": "7.1", "operator": "Bench 2", "sample": "A"}
    assert "the name 'virtual-phone' is also that of" in done.stdout.partition("Report: ")[2]
    assert "1 of 6 cases" in " ".join(done.stdout.split())
    assert (tmp_path / "one" / "journal.jsonl").read_bytes() == before


def test_rerun_takes_a_mended_file_and_says_what_has_changed(tmp_path):
    lacking = {"actions": {"subscribe_alias": None}}
    first_run(tmp_path, not_applicable=["5.9"], mmi=lacking, meta={"build": "1"})
    mended = {"modem": None, "not_applicable": ["5.9"], "meta": {"build": "2"}}
    settings_file(tmp_path, "device", "virtual-phone", PLAIN, mended)
    done = mcxbench("rerun", "one", "--out", "two", cwd=tmp_path)
    again = Outcome(tmp_path / "two", done.returncode)
    assert (again.status, again.verdicts, again.result["meta"]) == (0, {"5.8": "pass"}, {"build": "2"})
    assert "Changed since that run: device.meta.build was 1, and is now 2" in done.stdout

    done = mcxbench("rerun", "two", "--out", "three", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "three").exists()) == (0, False)
    assert "Nothing to run again: all that ran in two has passed" in done.stdout
