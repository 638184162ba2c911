import re
from types import SimpleNamespace

import pytest

from harness.settings.device import Device
from harness.settings.load import read
from harness.settings.pixit import Pixit
from harness.settings.provisioning import Provisioning
from harness.virtual.client.app import ReferenceApp
from harness.virtual.world import World
from tests.support.scripted_network import ScriptedNetwork, tap

AREA = ((1, 1), (2, 1), (2, 2), (1, 2))


@pytest.fixture(scope="session")
def pixit():
    return Pixit.model_validate(read("pixit", "pixit").data | {"format": 1})


@pytest.fixture
def launch(pixit, caplog):
    """Launches the app against a scripted network, taps through the log-in, and by default serves it."""
    opened = []

    def launch(transport="tcp", host="127.0.0.1", habits=(), faults=(), start=True, serve=True, **settings):
        network, world = ScriptedNetwork(transport, host), World(0.01, wifi=True)
        virtual = {"transport": transport, "habits": habits, "volte": False}
        device = Device(name="phone", mmi={"driver": "operator"}, virtual=virtual, **settings)
        app = ReferenceApp(world, device, pixit, faults)
        opened.extend((app, network))
        app.provision(Provisioning(network.host, network.port, AREA))
        bench = SimpleNamespace(app=app, network=network, world=world, device=device)
        if start:
            app.launch()
            tap(app, "log_in", "submit", user="anna", password="secret")
        if start and serve:
            network.serve("REGISTER")
            bench.client_id = re.search(r'entity id="(.*?)"', network.serve("PUBLISH").text)[1]
        return bench

    yield launch
    for each in opened:
        each.close()
    assert [record.getMessage() for record in caplog.get_records("call") if record.levelname == "ERROR"] == []
