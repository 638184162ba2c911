"""The console in Chromium, used as an operator would."""

import hashlib
import re

from playwright.sync_api import expect

from harness.settings.load import read
from tests.support.browser import button

MARKUP = "<img src=x onerror=alert(1)>"


def asked(page, text):
    expect(page.locator("#prompt:not(.answered)")).to_contain_text(text)


def test_a_job_is_submitted_watched_compared_and_its_report_opened(site, web, visit):
    site.device("phone")
    site.lab.submit("phone", cases=["5.8"], priority=9, meta={"build": MARKUP})
    page = visit(web.server.url)
    page.get_by_role("main").get_by_role("link", name="Submit a job").click()
    page.get_by_label("Device", exact=True).select_option("phone")
    page.get_by_label("Plan", exact=True).select_option("smoke")
    page.get_by_label("Fault").select_option("alias-deactivation-expires")
    page.get_by_label("Build").fill(MARKUP)
    button(page, "Queue the job").click()
    expect(page.locator("header")).to_contain_text("Number 2 in the queue")
    site.thread(site.station("virtual"))

    expect(page.locator("header .verdict")).to_have_text("✕ FAIL")
    expect(page.locator("#meta")).to_contain_text(MARKUP)
    expect(page.locator(".cause")).to_contain_text("Step 3B: Expires is 3600, expected 0")
    expect(page.locator("#trace .row.sip.fail > summary")).to_be_in_viewport()
    live = page.locator("main").text_content().split()
    page.reload()
    assert page.locator("main").text_content().split() == live

    page.get_by_role("link", name="Open the report").click()
    expect(page).to_have_title("FAIL · phone · mcxbench report")
    expect(page.locator("header .verdict")).to_have_css("background-color", "rgb(179, 32, 26)")
    page.go_back()
    page.get_by_role("link", name="Devices", exact=True).click()
    page.get_by_role("link", name="phone").click()
    page.get_by_role("link", name="Compare with previous").click()
    expect(page.locator("#regression")).to_contain_text("5.8 TP 3")


def test_a_device_stands_by_each_cases_latest_verdict_and_what_is_open_is_queued(site, web, visit):
    worker = site.thread(site.station("bench"))
    meta, phone = {"build": "7.1", "operator": "Ann"}, site.device("phone", not_applicable=["5.5/TP3"])
    site.lab.submit(phone, cases=["5.8"], faults=["alias-deactivation-expires"], meta=meta)
    site.finished(site.lab.submit(phone, cases=["5.5"], meta=meta))
    worker.stop()
    page = visit(web.server.url, "/jobs/2")
    expect(page.locator("header .verdict")).to_have_text("✓ PASS (partial)")
    expect(page.locator("header")).to_contain_text("1 of 6 cases of plan all ran; 5.5 only in part")
    expect(page.locator(".cases")).to_contain_text("5.5 (partial)")
    page.goto("/")
    expect(page.locator("#ended-2")).to_contain_text("1 of 6 cases")
    page.goto("/devices")
    expect(page.locator("td .badge").first).to_have_text("FAIL (virtual)")
    page.get_by_role("link", name="phone").click()
    expect(page.locator("#standing tr", has_text="5.8").locator(".badge").first).to_contain_text("fail")
    expect(page.locator("#standing tr", has_text="5.5")).to_contain_text("partial")

    digest = hashlib.sha256(site.lab.read("1", "journal.jsonl")).hexdigest()
    assert digest in web.get("/devices/phone/summary.html?build=7.1").text
    assert len(web.get("/devices/phone/summary.csv").text.splitlines()) == 7
    assert web.get("/devices/phone?build=7.2").status_code == 404
    button(page, "Queue what is open").click()
    expect(page).to_have_url(re.compile("/jobs/3$"))
    job = site.lab.job("3")
    assert (job.cases, job.meta) == (["5.3", "5.8", "5.9", "6.1.4.1", "6.1.4.2"], {"build": "7.1"})


def test_the_virtual_phone_is_worked_by_hand_from_the_page(site, web, visit):
    """The profile lacks the log-in, so the operator does it on the picture of the screen."""
    site.thread(site.station("bench"), attended=True)
    phone = read("device", "virtual-phone").data
    del phone["mmi"]["actions"]["log_in"], phone["mmi"]["indications"]["affiliated"]
    job = site.lab.submit(site.write("device", "phone", phone), cases=["5.3"], attended=True)
    page = visit(web.server.url, f"/jobs/{job}")

    def touch(row, text=None):
        page.wait_for_selector("#phone[aria-busy=false]")
        box = page.locator("#picture .backdrop").bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] * (77 + 48 * row) / 1600)
        if text:
            button(page, "Type…").click()
            page.locator("#typing").get_by_role("button", name=text).click()

    touch(1)
    expect(page.locator("#trace")).to_contain_text(re.compile("/idms/auth.*200 OK", re.DOTALL))
    expect(page.locator("#preamble .reached", has_text="attach")).to_be_visible()
    expect(page.locator("#preamble .awaited", has_text="sign-in")).to_be_visible()
    for row, text in ((3, "Username"), (4, "Password"), (5, None)):
        touch(row, text)
    page.wait_for_selector("#phone[aria-busy=false]")
    button(page, "Done").click()

    asked(page, "Does the device show")
    expect(page.locator("#place")).to_contain_text(re.compile("5.3.*step 10"))
    assert page.locator("#question .uri").evaluate_all(
        "all => all.map(one => one.getClientRects().length)"
    ) == [1, 1]
    page.clock.install(time=0)
    page.clock.pause_at(3600)
    button(page, "Yes").click()
    button(page, "Change").click()
    page.get_by_label("No: note").fill("It shows group E")
    button(page, "No").click()
    page.clock.run_for(3000)
    expect(page.locator("#trace .row.answer").last).to_contain_text("no It shows group E")
    site.lab.cancel(job)
    site.finished(job)
    assert [record["key"] for record in site.records(job, "answer")] == ["", "n"]
    assert "bench-login-1" not in site.lab.read(job, "journal.jsonl").decode() + page.content()


def test_stepping_keeps_what_the_operator_types_opens_and_reads(site, web, visit):
    site.thread(site.station("bench"))
    site.device("phone")
    page = visit(web.server.url, "/submit?device=phone")
    page.get_by_label("Plan", exact=True).select_option("smoke")
    page.get_by_label("Step through").check()
    button(page, "Queue the job").click()
    asked(page, "5.8 step 1")
    page.keyboard.press("Enter")
    asked(page, "5.8 step 2")
    expect(page.locator("#told")).to_contain_text("Step 1: pass")

    row = page.locator("#trace .ladder > details.sip").first
    row.locator("summary").first.click()
    field = page.get_by_label("Send to the modem: command")
    field.press_sequentially("AT+CI")
    place, rows = row.bounding_box(), page.locator("#trace .row").count()
    site.reply("1", "")  # Someone else runs the step meanwhile.
    asked(page, "5.8 step 3:")
    assert page.locator("#trace .row").count() > rows
    assert row.bounding_box() == place and row.get_attribute("open") is not None
    page.keyboard.type("MI\n")
    expect(page.locator(".told").first).to_contain_text(re.compile(r"\d{15}"))
    expect(field).to_have_value("")

    asked(page, "5.8 step 3:")
    page.get_by_label("Run to: step").fill(MARKUP)
    button(page, "Run to").click()
    expect(page.locator("#told")).to_contain_text(f"No step {MARKUP} lies ahead")
    expect(page.locator("#trace")).to_contain_text(MARKUP)
    button(page, "Continue").click()
    expect(page.locator("header .verdict")).to_have_text("✓ PASS")
    expect(page.locator(".cases [aria-current]")).to_contain_text("5.8")
    assert row.get_attribute("open") is not None


def test_prompts_are_answered_and_jobs_cancelled(site, web, visit):
    site.thread(site.station("bench", "ip-only"), attended=True)
    site.device("handset", "operator", imei="490154203237518")
    running, waiting = (site.lab.submit("handset", cases=["5.8"]) for _ in range(2))
    page = visit(web.server.url)
    button(page, f"Cancel job {waiting}").click()
    expect(page.locator(f"#ended-{waiting}")).to_contain_text("cancelled")

    page.get_by_role("link", name="Connect handset").click()
    page.get_by_label("It is connected: IMEI").fill("490154203237518")
    button(page, "It is connected").click()
    asked(page, "Do this on the device")
    expect(page.locator("#prompt")).to_be_focused()
    button(page, "Done").click()
    expect(page.locator("#trace .row.answer")).to_contain_text("done")
    button(page, f"Cancel job {running}").click()
    expect(page.locator("header .verdict")).to_have_text("CANCELLED")
    assert site.lab.job(running).state == "cancelled"


def test_a_refused_form_stays_filled_in(web, visit):
    page = visit(web.server.url, "/submit", expected="status of 422")
    chosen = {"Device": "operator", "Station": "virtual", "Fault": "alias-deactivation-expires"}
    for label, name in chosen.items():
        page.get_by_label(label, exact=True).select_option(name)
    page.get_by_label("Priority").fill("7")
    for label in ("5.9", "Step through"):
        page.get_by_label(label).check()
    button(page, "Queue the job").click()
    expect(page.locator(".cause")).to_contain_text("'operator' is not virtual")
    for label, value in {**chosen, "Priority": "7"}.items():
        expect(page.get_by_label(label, exact=True)).to_have_value(value)
    assert page.locator("input:checked").evaluate_all("all => all.map(one => one.value)") == ["5.9", "on"]


def test_the_token_is_asked_once_and_the_page_outlives_a_restart(site, serve, visit):
    web = serve("open-sesame")
    page = visit(web.server.url, expected="status of 401|ERR_CONNECTION")
    page.get_by_label("Token").fill("open-sesame")
    page.keyboard.press("Enter")
    expect(page.locator("#queue")).to_contain_text("The queue is empty")
    web.server.close()
    expect(page.locator("#link")).to_contain_text("Not up to date")
    site.lab.submit("virtual-phone")
    serve("open-sesame", port=web.base_url.port)
    expect(page.locator("#queue")).to_contain_text("queued #1")
    expect(page.locator("#link")).to_be_empty()
