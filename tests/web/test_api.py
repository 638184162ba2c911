import json
import shutil
from pathlib import Path

import jsonschema
import pytest

from harness.reports.results import Summariser
from harness.reports.templating import content_security_policy
from harness.web.event_stream import SentRegions
from harness.web.job_view import JobView
from tests.support.lab import on_postgresql
from tests.support.outside import ROOT

JOB = {"device": "virtual-phone"}


def events(response):
    lines = response.iter_lines()
    return ((line[7:], json.loads(next(lines)[6:])) for line in lines if line.startswith("event: "))


def test_a_scheduler_runs_two_jobs_and_compares_them(site, web):
    site.thread(site.station("bench"))
    order = {"device": site.device("phone"), "cases": ["5.8"]}
    first = web.post("/api/jobs", json=order)
    second = web.post("/api/jobs", json={**order, "faults": ["alias-deactivation-expires"]})
    assert (first.status_code, second.headers["location"]) == (201, "/api/jobs/2")
    with web.stream("GET", "/api/jobs/2/events") as response:
        *_, (_, job), last = events(response)
    assert (job["verdict"], job["exit_status"], last) == ("fail", 1, ("end", {}))

    (change,) = web.get("/api/jobs/2/comparison").json()["changes"]
    assert (change["kind"], change["case"], change["tp"]) == ("regression", "5.8", "3")
    assert web.get("/api/jobs/1/comparison?against=2").json()["changes"][0]["kind"] == "fix"
    assert web.get("/api/jobs/1/comparison").status_code == 404
    assert web.get("/api/devices").json() == ["phone"]
    assert [job["id"] for job in web.get("/api/devices/phone/history").json()] == ["2", "1"]
    journal = [json.loads(line) for line in site.lab.read("2", "journal.jsonl").splitlines()]
    assert web.get("/api/jobs/2/journal").json() == journal
    assert web.get(f"/api/jobs/2/journal?start={len(journal) + 1}").json() == []
    paged, link = [], {"url": "/api/jobs/2/journal?start=5&limit=100"}
    while link:
        page = web.get(link["url"])
        paged.append(page.json())
        link = page.links.get("next")
    assert len(paged[0]) == 100 and [record for page in paged for record in page] == journal[4:]
    assert web.get("/api/jobs/2/notes").json()[0]["text"] == "Started on station bench"
    assert web.post("/api/jobs/2/cancel").status_code == 409

    assert [web.get(f"/api/jobs/{id}/files/result.json").json()["verdict"] for id in "12"] == ["pass", "fail"]
    for name, size in web.get("/api/jobs/2/files").json().items():
        file = web.get(f"/api/jobs/2/files/{name}")
        assert len(file.content) == size and file.headers["content-disposition"].startswith("attachment")
    for name in ("lab.sqlite", "..%2F..%2F1%2Ffiles%2Fresult.json", "..%5Clab.sqlite", "%00"):
        assert web.get(f"/api/jobs/2/files/{name}").status_code == 404
    report = web.get("/jobs/2/report.html")
    assert report.content == site.lab.read("2", "report.html")
    assert report.headers["content-security-policy"] == content_security_policy()

    spec = web.get("/openapi.json").json()
    for path, operations in spec["paths"].items():
        if (
            schema := operations.get("get", {})
            .get("responses", {})
            .get("200", {})
            .get("content", {})
            .get("application/json")
        ):
            answer = web.get(path.format(id=2, name="phone")).json()
            jsonschema.validate(answer, {**schema["schema"], "components": spec["components"]})


def test_a_paused_job_is_answered_and_its_pages_summarise_each_record_once(site, web, monkeypatch):
    site.thread(site.station("bench"))
    job = site.lab.submit(site.device("phone"), cases=["5.8"], step=True)
    prompt, read = site.prompt(job), []
    add = Summariser.add
    monkeypatch.setattr(
        Summariser, "add", lambda self, record: read.append((self, record)) or add(self, record)
    )
    watch = JobView(web.console, job, None, None)
    watch.look()
    web.get(f"/jobs/{job}")

    def answer(**fields):
        return web.post(f"/api/jobs/{job}/answer", json={"prompt": prompt.id, **fields}).status_code

    assert [answer(key="z"), answer(key="g"), answer(key="at", argument="I\rAT+CFUN=0")] == [409, 409, 422]
    assert [answer(), answer()] == [204, 409]
    assert site.prompt(job).text.startswith("5.8 step 2")
    assert "Step 1: pass" in watch.look()[1]["sidebar"]
    summariser = web.console.index(site.lab.job(job))._summariser
    numbers = [record["n"] for reader, record in read if reader is summariser]
    assert numbers == list(range(1, site.lab.job(job).records + 1))
    assert "The run did not reach its end" in web.get(f"/jobs/{job}/report.html").text


def test_only_the_rest_of_a_growing_region_is_sent():
    regions = SentRegions()
    assert regions.changes({"a": "1\n2", "b": "x"}) == {"a": (0, ["1", "2"]), "b": (0, ["x"])}
    assert regions.changes({"a": "1\n3\n4", "b": "x"}) == {"a": (1, ["3", "4"])}
    assert regions.changes({"a": "1", "b": "x"}) == {"a": (1, [])}


def test_files_are_taken_by_name_and_never_by_path(site, web):
    paths = {
        "device": f"config/devices/{site.device('phone')}.yaml",
        "station": f"stations/{site.station('bench')}.yaml",
        "plan": f"testplans/{site.write('plan', 'short', {'cases': ['5.8']})}.yaml",
        "pixit": f"config/{site.write('pixit', 'mine', {})}.yaml",
    }
    for kind, path in paths.items():
        for spelling in (path, str(site.folder / path)):
            order = {**JOB, kind: spelling}
            for response in (web.post("/api/jobs", json=order), web.post("/submit", data=order)):
                assert response.status_code == 422 and f"here is no {kind}" in response.text
    assert web.post("/api/jobs", json={"device": paths["device"], "paths": True}).status_code == 422
    assert not site.lab.status().jobs
    names = web.get("/api/catalogue").json()
    assert "phone" in names["devices"] and names["pixits"] == ["mine", "pixit"]


def test_the_page_of_a_job_warns_of_a_copied_device_file(site, web):
    copy = Path("config/devices/copy.yaml")
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / "config/devices/virtual-phone.yaml", copy)
    order = {"device": "copy", "station": "virtual"}
    assert "change or delete its name" in web.post("/submit", data=order, follow_redirects=True).text


def test_a_bad_submission_is_refused_with_its_cause(site, web):
    for change, cause in [
        ({"device": "virtual-fone"}, "Did you mean 'virtual-phone'?"),
        ({"device": "\ud800"}, "device: "),
        ({"priority": "high"}, "priority: "),
        ({"priority": 10**30}, "the priority must be between"),
        ({"repeat": 0}, "repeat must be between"),
        ({"cases": ["5.80"]}, "5.80"),
        ({"meta": {"a=b": "1"}}, "meta: a key"),
        ({"faults": ["none-such"]}, "none-such"),
        ({"device": "operator", "station": "virtual"}, "reach only a virtual device"),
    ]:
        body = json.dumps(JOB | change)
        response = web.post("/api/jobs", content=body, headers={"Content-Type": "application/json"})
        assert response.status_code == 422 and cause in response.json()["detail"], change
    assert not site.lab.status().jobs


def test_openapi_has_one_shape_for_every_error(web):
    paths = web.get("/openapi.json").json()["paths"]
    errors = {
        response["content"]["application/json"]["schema"]["$ref"]
        for operations in paths.values()
        for operation in operations.values()
        for status, response in operation["responses"].items()
        if status >= "400"
    }
    assert errors == {"#/components/schemas/Problem"}
    assert web.get("/docs").status_code == web.get("/redoc").status_code == 404


@pytest.mark.parametrize("form", [False, True])
def test_a_lost_station_is_freed_and_its_job_cancelled(site, web, form):
    post = site.store(site.station("bench 1"))
    job = site.lab.submit("virtual-phone")
    post.claim(int(job))
    prefix, done = ("", 303) if form else ("/api", 200)
    assert web.post(f"{prefix}/stations/bench 1/free").status_code == 409
    site.lose("bench 1")
    for page in ("/", f"/jobs/{job}"):
        assert 'action="/stations/bench%201/free"' in web.get(page).text
    assert web.post(f"{prefix}/stations/bench 1/free").status_code == done
    assert site.lab.job(job).state == "queued"
    assert web.post(f"{prefix}/jobs/{job}/cancel").status_code == done
    for page in ("/", f"/jobs/{job}", "/devices", "/devices/virtual-phone"):
        assert ">cancelled<" in web.get(page).text.lower().replace("> ", ">"), page
    assert web.get(f"/jobs/{job}/report.html").status_code == 404


@on_postgresql
def test_an_outage_gives_503_and_streams_recover(site, serve):
    web, job = serve(), site.lab.submit("virtual-phone")
    with web.stream("GET", f"/api/jobs/{job}/events") as response:
        stream = events(response)
        assert next(stream)[1]["state"] == "queued"
        with site.outage():
            assert next(stream)[0] == "outage"
            late = serve()
            page, api = late.get("/"), web.get("/api/status")
            form = web.post("/submit", data={**JOB, "priority": "77"})
            assert page.status_code == api.status_code == form.status_code == 503
            assert "cannot be used" in page.text and "cannot be used" in api.json()["detail"]
            assert 'value="77"' in form.text
            assert site.db.url.password not in page.text + api.text + form.text
        site.lab.cancel(job)
        rest = list(stream)
    assert (rest[0][0], rest[-2][1]["state"], rest[-1][0]) == ("back", "cancelled", "end")
    assert late.get("/").status_code == 200


def test_every_page_of_a_released_database_opens(tmp_path, serve):
    shutil.unpack_archive(ROOT / "tests/lab/format_1/sqlite.tar.xz", tmp_path / "old", filter="data")
    web = serve(db=f"sqlite:///{tmp_path / 'old/lab.sqlite'}")
    jobs, devices = web.console.lab.status().jobs, web.console.lab.devices()
    assert devices and {job.state for job in jobs} >= {"done", "queued", "running"}
    paths = ["/", "/devices", *(f"/jobs/{job.id}" for job in jobs)]
    paths += [f"/jobs/{job.id}/report.html" for job in jobs if job.records]
    paths += [f"/devices/{name}{rest}" for name in devices for rest in ("", "/summary.html")]
    assert [path for path in paths if web.get(path).status_code != 200] == []
