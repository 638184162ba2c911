"""Fixtures that open pages in Chromium."""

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


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page, which may ask no other origin and log only the `expected` errors."""
    requests, errors, opened = [], [], []

    def open_page(url, path="", expected="^$"):
        page = browser.new_page(base_url=url, viewport={"width": 1280, "height": 720})
        page.set_default_timeout(60_000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on(
            "dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else errors.append("alert")
        )
        opened.extend([page, url, expected])
        page.goto(path or "/")
        return page

    yield open_page
    page, origin, expected = opened
    page.close()
    assert requests and [url for url in requests if not url.startswith((origin, "data:"))] == []
    assert [error for error in errors if not re.search(expected, error)] == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)
