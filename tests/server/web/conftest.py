import re
import shutil

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect, sync_playwright

from burstwatch.config.server import ServerSettings
from burstwatch.server.metrics import Metrics
from burstwatch.server.web.app import create_app
from tests.server.web.scene import serving

PATIENCE_MS = 60_000


def app_on(database, wake=lambda: None, **settings):
    metrics = Metrics()
    metrics.broker_up.set(1)
    return create_app(database, ServerSettings(**settings), metrics, wake)


def client_of(app, url="http://127.0.0.1:8080"):
    return TestClient(app, base_url=url, follow_redirects=False)


def form_token(page):
    return re.search(r'name="csrf" value="(\w+)"', page.text)[1]


def words(page):
    """A page's text, without its markup."""
    assert page.status_code == 200
    return " ".join(re.sub(r"<[^>]*>", " ", page.text.partition("<main")[2].partition(">")[2]).split())


@pytest.fixture
def client(database):
    """A server on loopback, on each kind of database."""
    with client_of(app_on(database)) as client:
        yield client


@pytest.fixture
def sqlite_client(sqlite_database):
    """For what does not depend on the database."""
    with client_of(app_on(sqlite_database)) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    # Not for the whole session: Playwright keeps an event loop running in this thread, which other tests may need.
    if not shutil.which("chromium"):
        pytest.skip("needs chromium")
    expect.set_options(timeout=PATIENCE_MS)
    flags = ["--disable-gpu", "--disable-quic"]
    with sync_playwright() as tool, tool.chromium.launch(executable_path=shutil.which("chromium"), args=flags) as found:
        yield found


@pytest.fixture
def page(browser):
    """A tab on Tokyo time. A script error, a dialog, a breach of the policy or a foreign request fails the test."""
    faults = []
    with browser.new_context(timezone_id="Asia/Tokyo", locale="en-GB") as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "console", lambda line: "Failed to load" not in line.text and line.type == "error" and faults.append(line)
        )
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        yield page
    assert faults == []


@pytest.fixture
def url(sqlite_database):
    """The address of a real server."""
    with serving(app_on(sqlite_database)) as url:
        yield url
