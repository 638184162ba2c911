from contextlib import closing

import pytest

from tests.support.lab import Site
from tests.support.lab_postgres import Cluster


@pytest.fixture(scope="session")
def cluster():
    with closing(Cluster()) as cluster:
        cluster.create()
        yield cluster


@pytest.fixture
def site(request, tmp_path, monkeypatch):
    """On SQLite, unless the test is parametrised with "postgresql"."""
    monkeypatch.chdir(tmp_path)
    cluster = request.getfixturevalue("cluster") if getattr(request, "param", "") == "postgresql" else None
    url = cluster.new_database() if cluster else f"sqlite:///{tmp_path / 'lab.sqlite'}"
    with closing(Site(tmp_path, url, cluster)) as site:
        yield site
