import json
import re
import time
from pathlib import Path

from playwright.sync_api import expect

from burstwatch.agent.wire.status import Outcome, Status
from burstwatch.server import passwords
from burstwatch.server.store import accounts, commands
from tests.server.samples import NOW, incident, store, summary
from tests.server.web.conftest import app_on
from tests.server.web.scene import HOSTILE, populate, serving

PAGES = ("/", "/incidents", "/incidents/1", "/campaigns", "/campaigns/1", "/gateways", "/gateways/office", "/models")
OVERFLOW = "document.documentElement.scrollWidth - innerWidth"
BRIGHTNESS = "+getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]"


def tab_to(page, target):
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    raise AssertionError("the Tab key does not get there")


def test_every_page_fits_a_phone_a_tablet_and_a_desktop(sqlite_database, page, url):
    populate(sqlite_database)
    store(sqlite_database, incident(agent="w" * 64, target="2001:db8:1234:5678:9abc:def0:1234:5678", reason="x" * 300))

    for path in (*PAGES, "/api/docs"):
        assert page.goto(url + path).ok
        for width in (320, 800, 1360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(OVERFLOW) <= 0, (path, width)
            expect(page.get_by_role("link", name="Overview")).to_be_in_viewport()


def test_the_empty_page_turns_into_the_fleet_and_keeps_the_focus_as_incidents_come(sqlite_database, page, url):
    page.goto(url)
    expect(page.get_by_role("heading", name="Add your first gateway")).to_be_visible()

    store(sqlite_database, incident())
    first = page.locator("#attention").get_by_role("link", name="SYN flood on 192.168.1.10")
    first.focus()
    store(sqlite_database, incident(id="b", seq=2, kind="udp_flood", severity="critical"))

    expect(page.locator("#attention .cover").first).to_have_text("UDP flood on 192.168.1.10")
    expect(first).to_be_focused()
    expect(page).to_have_title(re.compile(r"^\(2\) Overview"))


def test_filters_work_by_keyboard_and_survive_a_live_update(sqlite_database, page, url):
    store(sqlite_database, incident(), incident(agent="shop"))
    page.goto(f"{url}/incidents")
    page.keyboard.press("/")
    page.keyboard.type("sh")

    store(sqlite_database, incident(agent="depot"))
    expect(page.locator("tbody tr")).to_have_count(3)
    page.keyboard.type("op\n")

    page.wait_for_url(f"{url}/incidents?agent=shop")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(page.locator("tbody time")).to_contain_text("17:00")  # 08:00 UTC.
    with page.expect_download() as download:
        page.get_by_role("link", name="JSON").click()
    assert [item["agent"] for item in json.loads(Path(download.value.path()).read_text())] == ["shop"]


def test_from_login_to_feedback_by_keyboard_alone(sqlite_database, page):
    store(sqlite_database, Status(state="online"), incident(), now=time.time() - 600)
    with sqlite_database.write() as connection:
        accounts.set_user(connection, "ada", passwords.hash_for_person("correct horse"))

    with serving(app_on(sqlite_database, require_login=True)) as url:
        page.goto(f"{url}/incidents/1")
        expect(page.get_by_label("Name")).to_be_focused()
        page.keyboard.type("ada")
        page.keyboard.press("Tab")
        page.keyboard.type("correct horse\n")
        page.wait_for_url(f"{url}/incidents/1")

        tab_to(page, page.get_by_role("button", name="This was normal"))
        page.keyboard.press("Enter")
        expect(page.locator(".verdict p")).to_contain_text("office will get it as soon as it is back")
        expect(page.get_by_role("button", name="This was normal")).to_have_attribute("aria-pressed", "true")

        with sqlite_database.read() as connection:
            sent = commands.latest(connection, "office", "feedback")
        store(sqlite_database, Status(state="online", outcomes=(Outcome(sent.id, True),)), incident(seq=2))
        expect(page.locator(".verdict p")).to_contain_text("office has applied your answer")

        with sqlite_database.write() as connection:
            accounts.remove_user(connection, "ada")
        expect(page.get_by_role("heading", name="Log in")).to_be_visible()


def test_a_chart_reads_out_its_values_by_key_and_by_pointer(sqlite_database, page, url):
    store(sqlite_database, summary(NOW, packets=12_340), summary(NOW + 10, packets=50))
    page.goto(f"{url}/gateways/office")
    plot, readout = page.locator(".plot").first, page.locator(".readout")

    plot.press("ArrowLeft")
    expect(readout).to_contain_text("All packets: 5 packets/s")
    plot.hover(position={"x": 20, "y": 20})
    expect(readout).to_contain_text("All packets: 1,234 packets/s")


def test_the_theme_follows_the_system_until_one_is_chosen(page, url):
    page.goto(url)
    assert page.evaluate(BRIGHTNESS) > 200
    page.emulate_media(color_scheme="dark")
    assert page.evaluate(BRIGHTNESS) < 50

    page.get_by_role("button", name="Theme").click()
    page.reload()
    assert page.evaluate(BRIGHTNESS) > 200


def test_what_a_gateway_sends_stays_text_at_load_and_in_live_updates(sqlite_database, page, url):
    page.goto(url)
    texts = dict.fromkeys(("id", "target", "protocol"), HOSTILE) | {"reason": f"{HOSTILE}\u202e"}
    store(sqlite_database, incident(**texts, sources=(HOSTILE,), targets=(HOSTILE,), scores={HOSTILE: 1}))
    store(sqlite_database, Status(state="online", version=HOSTILE, source=HOSTILE, model=HOSTILE, problems=(HOSTILE,)))
    expect(page.locator("#attention")).to_contain_text(f"{HOSTILE}\\u202e")

    for path in (None, "/incidents/1", "/incidents", "/gateways", "/gateways/office", "/models"):
        if path:
            page.goto(url + path)
        assert HOSTILE[:12] in page.locator("main").text_content()
        assert page.locator("main img, main script").count() == 0


def test_a_page_says_when_it_is_out_of_date(sqlite_database, page):
    with serving(app_on(sqlite_database)) as url:
        page.goto(url)
        expect(page.locator("#live")).to_have_text("Live")
        page.route("**/changes", lambda route: route.abort())
        expect(page.get_by_role("alert")).to_contain_text("out of date")

        page.unroute("**/changes")
        expect(page.get_by_role("alert")).to_be_hidden()
