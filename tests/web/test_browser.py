"""The console in Chromium, used as an operator would."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.outside import program

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser, serve):
    """Opens a console's page, which may ask no other origin and log only the `expected` errors."""
    requests, errors, opened = [], [], []

    def open_page(web, path="", expected="^$"):
        page = browser.new_page(base_url=web.server.url, viewport={"width": 1280, "height": 720})
        page.set_default_timeout(60_000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on(
            "dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else errors.append("alert")
        )
        opened.extend([page, web.server.url, expected])
        page.goto(path or "/")
        return page

    yield open_page
    page, origin, expected = opened
    page.close()
    assert requests and [url for url in requests if not url.startswith((origin, "data:"))] == []
    assert [error for error in errors if not re.search(expected, error)] == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def asked(page, text):
    expect(page.locator("#prompt:not(.answered)")).to_contain_text(text)


def test_a_job_is_submitted_watched_compared_and_its_report_opened(site, web, visit):
    site.device("phone")
    site.lab.submit("phone", cases=["5.8"], priority=9)
    page = visit(web)
    page.get_by_role("main").get_by_role("link", name="Submit a job").click()
    page.get_by_label("Device", exact=True).select_option("phone")
    page.get_by_label("Plan", exact=True).select_option("smoke")
    page.get_by_label("Fault").select_option("alias-deactivation-expires")
    button(page, "Queue the job").click()
    expect(page.locator("header")).to_contain_text("Number 2 in the queue")
    site.thread(site.station("virtual"))

    expect(page.locator("header .verdict")).to_have_text("✕ FAIL")
    expect(page.locator(".cause")).to_contain_text("Step 3B: Expires is 3600, expected 0")
    expect(page.locator("#trace .row.sip.fail > summary")).to_be_in_viewport()
    live = page.locator("main").text_content().split()
    page.reload()
    assert page.locator("main").text_content().split() == live

    page.get_by_role("link", name="Open the report").click()
    expect(page).to_have_title("FAIL · phone · mcxbench report")
    expect(page.locator("header .verdict")).to_have_css("background-color", "rgb(179, 32, 26)")
    page.go_back()
    page.get_by_role("link", name="History", exact=True).click()
    page.get_by_role("link", name="phone").click()
    page.get_by_role("link", name="Compare with previous").click()
    expect(page.locator("#regression")).to_contain_text("5.8 TP 3")


def test_stepping_keeps_what_the_operator_types_opens_and_reads(site, web, visit):
    site.thread(site.station("bench"))
    site.device("phone")
    page = visit(web, "/submit?device=phone")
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
    field.press_sequentially("AT+CG")
    place, rows = row.bounding_box(), page.locator("#trace .row").count()
    site.reply("1", "")  # Someone else runs the step meanwhile.
    asked(page, "5.8 step 3:")
    assert page.locator("#trace .row").count() > rows
    assert row.bounding_box() == place and row.get_attribute("open") is not None
    page.keyboard.type("SN\n")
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
    page = visit(web)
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
    page = visit(web, "/submit", expected="status of 422")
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
    page = visit(web, expected="status of 401|ERR_CONNECTION")
    page.get_by_label("Token").fill("open-sesame")
    page.keyboard.press("Enter")
    expect(page.locator("#queue")).to_contain_text("The queue is empty")
    web.server.close()
    expect(page.locator("#link")).to_contain_text("Not up to date")
    site.lab.submit("virtual-phone")
    serve("open-sesame", port=web.base_url.port)
    expect(page.locator("#queue")).to_contain_text("queued #1")
    expect(page.locator("#link")).to_be_empty()
