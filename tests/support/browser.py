"""Real Chromium. A folder's conftest.py imports the fixture `chromium`."""

import json
import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def chromium():
    named = os.environ.get("TWOSETTLE_CHROMIUM")
    path = shutil.which(named) if named else shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        absent = pytest.fail if os.environ.get("CI") else pytest.skip
        absent("Chromium is absent: install it, or set TWOSETTLE_CHROMIUM to its path")
    return path


@contextmanager
def signed_in(chromium, origin, key, **settings):
    """Fails if a request leaves the origin, or if Chromium complains, as of a breach of the policy."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=FLAGS) as browser,
        browser.new_context(base_url=origin, **settings) as context,
    ):
        page, asked, complaints = context.new_page(), [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.goto("/")
        expect(page.get_by_label("Token or key")).to_be_focused()
        page.keyboard.insert_text(json.dumps(key))
        page.keyboard.press("Enter")
        expect(page.get_by_role("button", name="Sign out")).to_be_visible(timeout=60_000)
        yield page
    assert all(url.startswith(f"{origin}/") for url in asked)
    assert [each for each in complaints if "a status of 422" not in each] == []


def press(page, label, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=label, exact=True).first.click()
