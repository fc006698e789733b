"""The console in real Chromium, against a real socket."""

import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote
from zipfile import ZipFile

import pytest
from playwright.sync_api import expect

from tests.support.browser import press, signed_in
from tests.web.console.support import HOSTILE_METER, HOSTILE_NAME

pytestmark = pytest.mark.browser
NOON = "/auctions/wind-20300110T1200Z"
SHOWN_ON = {
    "/": HOSTILE_METER,
    NOON: HOSTILE_NAME,
    f"{NOON}/explanations/a?what_if=true": HOSTILE_NAME,
    "/waiting": HOSTILE_METER,
    "/ledger": HOSTILE_NAME,
    "/ledger/entries/9": HOSTILE_METER,
    "/meters": HOSTILE_METER,
    f"/readings?meter={quote(HOSTILE_METER, safe='')}": HOSTILE_METER,
    f"/upload/readings?meter={quote(HOSTILE_METER, safe='')}": "Upload readings",
    f"/tasks/change-meter?meter={quote(HOSTILE_METER, safe='')}": HOSTILE_METER,
    "/participants": HOSTILE_NAME,
    "/participants/a": HOSTILE_NAME,
    "/markets/wind?month=2030-01": "Pinball loss",
    "/tasks/change-market?market=wind": "Calendar",
    "/tasks": HOSTILE_NAME,
    "/keys": "Last used",
    "/statements": HOSTILE_NAME,
}
FOCUSED = """() => {
  const at = document.activeElement;
  return [at.ariaLabel ?? at.innerText, getComputedStyle(at).outlineStyle];
}"""
AMOUNTS_OUT_OF_SIGHT = """() =>
  [...document.querySelectorAll("data")]
    .filter(each => each.getBoundingClientRect().right > innerWidth).length
"""
# WCAG's ratio between each piece of text and the first background behind it.
LEAST_CONTRAST = """() => {
  const paint = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
  const light = colour => {
    paint.fillStyle = colour; paint.fillRect(0, 0, 1, 1);
    const [r, g, b] = [...paint.getImageData(0, 0, 1, 1).data]
      .map(c => c <= 10 ? c / 3294 : (c / 269 + 0.0521) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const behind = each => {
    const colour = getComputedStyle(each).backgroundColor;
    return colour == "rgba(0, 0, 0, 0)" ? behind(each.parentElement) : colour;
  };
  const hasText = each => [...each.childNodes].some(node => node.nodeType == 3 && node.data.trim());
  return Math.min(...[...document.body.querySelectorAll("*")].filter(hasText).map(each => {
    const ratio = light(getComputedStyle(each).color) / light(behind(each));
    return Math.max(ratio, 1 / ratio);
  }));
}"""


def tab_to(page, label):
    for _ in range(60):
        page.keyboard.press("Tab")
        name, outline = page.evaluate(FOCUSED)
        if name == label:
            assert outline == "solid"
            return
    pytest.fail(f"the Tab key never reaches {label!r}")


def follow(page, label):
    tab_to(page, label)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def aside(call, *arguments):
    """The desk runs an event loop, which it cannot do in Playwright's thread."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call, *arguments).result()


def assert_fits(page, width, path):
    assert page.locator("script, main img, [onerror], [style]").count() == 0, path
    assert page.evaluate("document.documentElement.scrollWidth") == width, path
    assert page.evaluate(AMOUNTS_OUT_OF_SIGHT) == 0, path
    assert page.evaluate(LEAST_CONTRAST) >= 4.5, path


@pytest.mark.parametrize(("width", "scheme"), [(375, "dark"), (1280, "light")])
def test_every_page_fits_is_legible_and_keeps_hostile_names_as_text(chromium, shared, width, scheme):
    settings = {"viewport": {"width": width, "height": 800}, "color_scheme": scheme}
    with signed_in(chromium, shared.url, shared.desk.keys["olga"], **settings) as page:
        for path, text in SHOWN_ON.items():
            assert page.goto(path).ok
            assert text in page.text_content("main"), path
            assert_fits(page, width, path)
        red = page.evaluate("parseInt(getComputedStyle(document.body).backgroundColor.slice(4))")
        assert (red < 64) == (scheme == "dark")
        assert HOSTILE_NAME in page.goto("/statements/a-EUR-0001/html").frame.text_content("main")
        assert page.evaluate("document.cookie") == ""


def test_a_participant_checks_a_payment_by_keyboard_alone(chromium, shared):
    with signed_in(chromium, shared.url, shared.desk.keys["a"]) as page:
        for label, then in [
            ("12:00–13:00", "Who is served first"),
            ("Explain a", "Corrections"),
            ("Try other bids", "The bid as made"),
            ("entry 7", "The readings behind it"),
            ("Sign out", "Token or key"),
        ]:
            follow(page, label)
            expect(page.locator("main")).to_contain_text(then)
        page.goto("/ledger")
        expect(page.get_by_role("heading")).to_have_text("Sign in")


def test_an_operator_frees_everything_that_waits(chromium, busy):
    with signed_in(
        chromium, busy.url, busy.desk.keys["olga"], viewport={"width": 375, "height": 800}
    ) as page:
        for start, verb in (("Accept", "Accept the held reading"), ("Close the gate", "Close gates")):
            follow(page, start), follow(page, verb)
            expect(page.get_by_role("status")).to_contain_text("Done")
            busy.catch_up()
            page.goto("/")
        page.get_by_role("link", name="Upload readings").click()
        rows = b"time,MW\n2030-01-10T14:00Z,1\n2030-01-10T15:00Z,2\n"
        page.set_input_files("[name=file]", {"name": "wind.csv", "mimeType": "text/csv", "buffer": rows})
        page.fill("[name=meter]", HOSTILE_METER)
        press(page, "Check")
        expect(page.locator("main")).to_contain_text("How the file was understood")
        press(page, "Send the readings")
        expect(page.get_by_role("status")).to_contain_text("Send 2 readings")
        busy.catch_up()
        page.get_by_role("link", name="Day", exact=True).click()
        expect(page.locator(".states")).to_have_text("4 settled")


def test_a_trader_bids_from_a_phone(chromium, busy):
    with signed_in(chromium, busy.url, busy.desk.keys["c"], viewport={"width": 390, "height": 800}) as page:
        assert_fits(page, 390, "/")
        press(page, "Bids", "link")
        assert_fits(page, 390, "the gates")
        press(page, "Bid", "link")
        for name, text in (("MWh", "1.5"), ("Value", "40"), ("Shortfall cost", "5")):
            page.get_by_role("textbox", name=name).first.fill(text)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        expect(page.locator("[aria-invalid]")).to_be_focused()
        assert_fits(page, 390, "the form")
        page.locator("[aria-invalid]").fill("2")
        press(page, "Check")
        assert_fits(page, 390, "the confirmation")
        press(page, "Send the bid")
        expect(page.get_by_role("status")).to_have_text("1 accepted.")
    (sent,) = busy.desk.as_("c").get(f"/auctions/{busy.auctions[3]}/bids")
    assert sent["bid"]["blocks"] == [{"mwh": 2, "value": 40, "shortfall_cost": 5}]


def test_an_operator_registers_reruns_cancels_and_bills(chromium, busy):
    desk, before = busy.desk, busy.desk.balances()
    with signed_in(chromium, busy.url, busy.desk.keys["olga"]) as page:
        page.goto("/registrations")
        rows = b"participant,name,meter\nmill,The mill,mill-1\n"
        page.set_input_files("[name=file]", {"name": "new.csv", "mimeType": "text/csv", "buffer": rows})
        press(page, "Check"), press(page, "Register them")
        with page.expect_download() as saved:
            page.get_by_role("link", name="Save 1 key").click()
        key = json.loads(ZipFile(saved.value.path()).read("mill.key"))
        assert aside(desk.remote.acting_as(key["token"]).get, "/participants")[0]["name"] == "The mill"

        page.goto(NOON), press(page, "Rerun", "link")
        expect(page.locator("[name='terms.forecast.samples.mwh']")).to_be_hidden()
        page.get_by_role("radio", name="samples").check()
        page.fill("[name='terms.forecast.samples.mwh']", "2 3")
        page.get_by_label("Reason").fill("The wrong forecast")
        press(page, "Check")
        expect(page.locator("#effect")).to_contain_text("farm")
        assert aside(desk.balances) == before
        press(page, "Rerun the auction"), busy.catch_up()
        assert aside(desk.balances) != before

        page.goto(NOON), press(page, "Cancel", "link")
        page.get_by_label("Reason").fill("No delivery")
        press(page, "Check"), press(page, "Cancel the auction"), busy.catch_up()
        assert aside(desk.auction, busy.auctions[0])["state"] == "void"

        page.goto("/statements?participant=a"), press(page, "Cancel", "link")
        page.get_by_label("Reason").fill("Issued too soon")
        press(page, "Check"), press(page, "Cancel the statement")
        page.goto("/statements"), press(page, "Issue statements", "link")
        page.get_by_label("Participant").fill("a")
        page.get_by_label("Month").fill("2030-01")
        page.get_by_label("Early").check()
        press(page, "Check"), press(page, "Issue statements")
        expect(page.get_by_role("status")).to_contain_text("Issue 1 statement")
