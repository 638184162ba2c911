import io
import json
import threading
from contextlib import closing

import pytest

from drivers.mmi.vocabulary import ACTIONS
from harness.settings.load import load_device, read
from harness.virtual.client.console import main
from tests.support.scripted_network import ScriptedNetwork


@pytest.fixture
def run(tmp_path, monkeypatch, pixit):
    given = {
        "format": 1,
        "alias_area": [[1, 1], [2, 1], [2, 2], [1, 2]],
        "pixit": pixit.model_dump(by_alias=True),
    }
    (tmp_path / "provisioning.json").write_text(json.dumps(given), encoding="utf-8")

    def run(proxy, typed="", *more):
        monkeypatch.setattr("sys.argv", ["client", "--proxy", proxy, "--provisioning", str(tmp_path), *more])
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        main()

    return run


def test_piped_commands_are_all_done_before_the_client_logs_out(run, pixit, capsys):
    typed = "login\nlocation 0 0\nlocation north 0\nfly\nlocation 1.5 1.5\n"
    with closing(ScriptedNetwork()) as network:
        client = threading.Thread(target=run, args=(f"127.0.0.1:{network.port}", typed))
        client.start()
        requests = [network.serve(method) for method in ("REGISTER", *["PUBLISH"] * 3, "REGISTER")]
        client.join()
    assert pixit.alias in requests[2].text
    printed = capsys.readouterr().out
    for line in ("Usage: location LATITUDE LONGITUDE", "Unknown command fly", "Logged in as", "Logged out"):
        assert line in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["127.0.0.1"], "--proxy must be HOST:PORT"),
        (["127.0.0.1:1", "", "--provisioning", "nowhere"], "provisioning.json"),
        (["127.0.0.1:1", "", "--habit", "no-fitler"], "no-filter"),
    ],
)
def test_bad_arguments_name_their_cause(run, capsys, arguments, cause):
    with pytest.raises(SystemExit, match="2"):
        run(*arguments)
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "lacking"), [("virtual-phone", {"set_location"}), ("console-client", set())]
)
def test_the_shipped_profiles_cover_the_vocabulary(name, lacking):
    _, drivers = load_device(read("device", name), [])
    assert ACTIONS.keys() - drivers["mmi"].options.actions.keys() == lacking
