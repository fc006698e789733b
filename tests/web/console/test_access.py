import json
from datetime import timedelta
from urllib.parse import quote

import pytest

from tests.support.portfolio import Pool
from tests.web.console.support import HOSTILE_METER, ROLES, Page
from twosettle.runtime import secrets
from twosettle.web import console
from twosettle.web.console.session import COOKIE
from twosettle.web.console.tasks import TASKS
from twosettle.web.console.tasks.portfolios import MEMBER_TASKS

NOON = "wind-20300110T1200Z"
OPEN = "wind-20300110T1500Z"
METER = quote(HOSTILE_METER, safe="")
STAFF, MEMBERS = {"operator", "auditor"}, {"operator", "auditor", "participant"}
BIDDERS, FEEDERS, DAY = {"participant"}, {"operator", "feed"}, "/bids/wind/2030-01-10"
# A route, a page at it, who may open that, and the API's route for the same thing.
PAGES = [
    ("/", "/", MEMBERS, "/auctions"),
    ("/day", "/day?market=wind&day=2030-01-10", MEMBERS, "/auctions"),
    ("/auctions/{auction_id}", f"/auctions/{NOON}", MEMBERS, f"/auctions/{NOON}"),
    *(
        ("/auctions/{auction}/explanations/{participant}", path, roles, path)
        for path, roles in [
            (f"/auctions/{NOON}/explanations/a?what_if=true", MEMBERS),
            (f"/auctions/{NOON}/explanations/b", STAFF),
        ]
    ),
    ("/now", "/now", MEMBERS, "/instructions"),
    ("/waiting", "/waiting", STAFF, None),
    ("/inbox/{file}/send", "/inbox/1/send", {"operator"}, None),
    ("/inbox", "/inbox", set(ROLES), "/inbox-files"),
    ("/inbox/{file}/content", "/inbox/1/content", STAFF, "/inbox-files/1/content"),
    ("/ledger", "/ledger", MEMBERS, "/ledger/entries"),
    ("/ledger", "/ledger?participant=b", STAFF, "/ledger/entries?participant=b"),
    ("/ledger/entries/{sequence}", "/ledger/entries/1", MEMBERS, "/ledger/entries?participant=a"),
    ("/ledger/entries/{sequence}", "/ledger/entries/2", STAFF, "/ledger/entries?participant=b"),
    ("/meters", "/meters", set(ROLES), "/meters"),
    ("/readings", f"/readings?meter={METER}", STAFF | {"feed"}, f"/readings?meter={METER}"),
    ("/prices", "/prices?market=wind", MEMBERS, "/prices?market=wind"),
    ("/day/{market}/{day}.csv", "/day/wind/2030-01-10.csv", MEMBERS, "/results?market=wind"),
    ("/results.csv", "/results.csv?market=wind&all=true", MEMBERS, "/results?market=wind&all=true"),
    ("/bids", "/bids", BIDDERS, "/standing-bids"),
    ("/bids/{market}/{day}", DAY, BIDDERS, "/revisions"),
    ("/receipts/{messages}", "/receipts/m1,m2", BIDDERS, None),
    ("/markets", "/markets", set(ROLES), "/markets"),
    ("/markets/{market_id}", "/markets/wind?month=2030-01", MEMBERS, "/markets/wind/forecast-record"),
    ("/participants", "/participants", STAFF, "/credit?participant=b"),
    ("/participants/{participant}", "/participants/b", STAFF, "/billing/customers/b"),
    ("/keys", "/keys", set(ROLES), "/keys"),
    ("/mandates", "/mandates", MEMBERS, "/mandates"),
    ("/tasks", "/tasks", STAFF, "/actions"),
    *(
        ("/auctions/{auction}/proofs/{participant}", f"/auctions/{NOON}/proofs/{who}", roles, path)
        for who, roles in (("a", MEMBERS), ("b", STAFF))
        for path in [f"/auctions/{NOON}/proof?participant={who}"]
    ),
    ("/statements", "/statements", MEMBERS, "/statements"),
    ("/statements", "/statements?participant=b", STAFF, "/statements?participant=b"),
    ("/statements/{statement}/{format}", "/statements/a-EUR-0001/html", MEMBERS, "/statements/a-EUR-0001"),
    ("/statements/{statement}/{format}", "/statements/b-EUR-0001/csv", STAFF, "/statements/b-EUR-0001"),
    *(
        page
        for own, roles in (("a-EUR-0001", MEMBERS), ("b-EUR-0001", STAFF))
        for page in (
            (
                "/statements/{statement}/explanation",
                f"/statements/{own}/explanation",
                roles,
                f"/statements/{own}/explanation",
            ),
            ("/invoices/{invoice}/{format}", f"/invoices/{own}-1/html", roles, f"/billing/invoices/{own}-1"),
        )
    ),
]
TASK_ROLES = {"rotate-key": set(ROLES), "revoke-key": set(ROLES), "cancel-trade": FEEDERS}
TASK_ROLES["dismiss-file"] = FEEDERS | BIDDERS
TASK_ROLES |= dict.fromkeys(MEMBER_TASKS, BIDDERS)
TASK_ROLES |= {name: {"operator", "participant"} for name in ("give-mandate", "end-mandate")}
# A route that shows a form and takes it back, a page at it, and who may use that.
FORMS = [
    *((path, path, FEEDERS) for path in ("/upload/readings", "/upload/prices", "/upload/trades")),
    *((path, path, BIDDERS) for path in ("/upload/bids", "/upload/forecasts")),
    *(
        (f"/bids/{{market}}/{{day}}/{verb}", f"{DAY}/{verb}", BIDDERS)
        for verb in ("enter", "withdraw", "copy", "use-standing")
    ),
    ("/standing-bids/{market}", "/standing-bids/wind", BIDDERS),
    ("/standing-bids/{market}/{name}/withdraw", "/standing-bids/wind/sundays/withdraw", BIDDERS),
    ("/registrations", "/registrations", {"operator"}),
    ("/upload/cash", "/upload/cash", {"operator"}),
    *(
        (
            "/tasks/{name}",
            f"/tasks/{name}",
            TASK_ROLES.get(name, {"operator"}),
        )
        for name in TASKS
    ),
    (
        "/portfolios/{market}/upload/forecasts",
        "/portfolios/pool/upload/forecasts",
        {"operator", "participant"},
    ),
    ("/portfolios/{market}/upload/bill", "/portfolios/pool/upload/bill", {"operator"}),
]
PAGES += [(*form, None) for form in FORMS]
PORTFOLIO_PAGES = {
    "/portfolios/{market}": MEMBERS,
    "/portfolios/{market}/position.csv": MEMBERS,
    "/portfolios/{market}/periods/{auction}": MEMBERS,
    "/portfolios/{market}/members": MEMBERS,
    "/portfolios/{market}/trades": MEMBERS,
    "/portfolios/{market}/bill": STAFF,
}
ACTIONS = [
    *FORMS,
    ("/inbox/{file}/send", "/inbox/1/send", FEEDERS | BIDDERS),
    ("/act-for", "/act-for", set(ROLES)),
    ("/sign-out", "/sign-out", set(ROLES)),
]
PUBLIC = {"/sign-in", "/static/console.css", "/static/icon.svg"}


def test_the_tables_above_cover_every_route_and_none_is_in_the_openapi_document(shared):
    routes = {
        (method, route.path)
        for router in console.page_routers()
        for route in router.routes
        for method in route.methods
    }
    listed = {("GET", row[0]) for row in PAGES} | {("POST", row[0]) for row in ACTIONS}
    listed |= {("GET", path) for path in PORTFOLIO_PAGES}
    assert {route for route in routes if route[1] not in PUBLIC} == listed
    assert not {path for _, path in routes} & shared.as_().http.get("/openapi.json").json()["paths"].keys()


@pytest.mark.parametrize("role", ROLES)
def test_each_page_opens_to_the_roles_that_the_api_lets_in(shared, role):
    http = shared.as_(ROLES[role]).http
    bearer = {"Authorization": f"Bearer {shared.desk.keys[ROLES[role]]['token']}"}
    for _, path, roles, api_path in PAGES:
        answer = http.get(path)
        assert answer.status_code in ((200,) if role in roles else (303,) if path == "/" else (403, 404)), (
            path
        )
        assert "default-src 'none'" in answer.headers["content-security-policy"]
        assert answer.headers["cache-control"] == "no-store"
        if api_path:
            assert http.get(f"/v1{api_path}", headers=bearer).is_success == (role in roles), api_path


def test_a_portfolios_pages_open_to_their_roles_and_every_link_on_them_works(site):
    pool = Pool(site.desk).example()
    pool.read(version=2, mill=-2)
    pool.trade("<b>late</b>", "coast", "outside:broker", 1, 50)
    site.grant("audrey", "auditor")
    site.grant("fred", "feed", markets=["pool"])
    for role, holder in {
        "operator": "olga",
        "auditor": "audrey",
        "participant": "coast",
        "feed": "fred",
    }.items():
        http, links = site.as_(holder).http, {"/", "/markets/pool", "/ledger/entries/1", "/markets"}
        for route, roles in PORTFOLIO_PAGES.items():
            answer = http.get(route.format(market="pool", auction=pool.period()))
            assert answer.status_code == (200 if role in roles else 403), (role, route)
            assert "<b>late" not in answer.text
            links.update(each for each in Page(answer).values("a", "href") if each.startswith("/"))
        for path in links if role in MEMBERS else ():
            if "pool-" not in path or pool.period() in path:
                assert http.get(path, follow_redirects=True).status_code == 200, (role, path)


@pytest.mark.parametrize("role", ROLES)
def test_each_action_needs_its_role_and_the_sessions_own_token(shared, role):
    (another_sessions,) = shared.as_(ROLES[role]).open("/meters").values("input", "value", name="csrf")
    visitor = shared.as_(ROLES[role])
    own = {"csrf": visitor.open("/meters").fields["csrf"]}
    for _, path, roles in ACTIONS:
        for token in ("", "é", another_sessions):
            assert visitor.http.post(path, data={"csrf": token, "auctions": OPEN}).status_code == 403
        assert visitor.http.post(path, data=own, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
        assert (visitor.http.post(path, data=own).status_code != 403) == (role in roles), path
    assert shared.desk.auction(OPEN)["state"] == "open"


def test_a_stranger_is_sent_to_sign_in_and_then_back(shared):
    http = shared.as_().http
    answers = [http.get(row[1]) for row in PAGES] + [http.post(row[1]) for row in ACTIONS]
    assert all(each.headers["location"].startswith("/sign-in") and not each.content for each in answers)
    form = Page(http.get("/ledger?part=cash", follow_redirects=True))
    (target,) = form.values("input", "value", name="next")
    answer = http.post("/sign-in", data={"token": shared.desk.keys["a"]["token"], "next": target})
    assert answer.headers["location"] == "/ledger?part=cash"


@pytest.mark.parametrize("target", ["//x.invalid", "/\\x.invalid", "https://x.invalid", "/\t/x.invalid"])
def test_signing_in_never_leads_to_another_site(shared, target):
    answer = shared.as_().http.post(
        "/sign-in", data={"token": shared.desk.keys["a"]["token"], "next": target}
    )
    assert answer.headers["location"] == "/"


def test_the_whole_key_signs_in_and_the_cookie_holds_no_secret(shared):
    key, http = shared.desk.keys["a"], shared.as_().http
    cookie = http.post("/sign-in", data={"token": json.dumps(key, indent=2)}).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and "Secure" not in cookie
    assert key["token"] not in cookie and key["secret"] not in cookie
    assert (http.get("/ledger").status_code, http.get("/v1/ledger/entries").status_code) == (200, 401)
    over_tls = http.post(
        "/sign-in", data={"token": key["token"]}, headers={"Origin": shared.url.replace("http:", "https:")}
    )
    assert "Secure" in over_tls.headers["set-cookie"]


@pytest.mark.parametrize("pasted", ["", "tst_wrong", "{}", '{"token": ["tst_wrong"]}', "[" * 100, "é\x00"])
def test_a_wrong_token_is_refused_and_not_shown_again(shared, pasted):
    answer = shared.as_().http.post("/sign-in", data={"token": pasted})
    assert answer.status_code == 401 and "set-cookie" not in answer.headers
    assert "not the token" in answer.text and "tst_wrong" not in answer.text


@pytest.mark.parametrize("headers", [{"Origin": "http://x.invalid"}, {"Sec-Fetch-Site": "same-site"}])
def test_another_sites_form_cannot_sign_a_visitor_in(shared, headers):
    data = {"token": shared.desk.keys["a"]["token"]}
    assert shared.as_().http.post("/sign-in", data=data, headers=headers).status_code == 403


def test_a_cookie_that_names_another_key_is_refused(shared):
    cookie, keys = shared.as_("a").http.cookies[COOKIE], shared.desk.keys
    for forged in (cookie.replace(keys["a"]["id"], keys["olga"]["id"]), "", "...", cookie[:-1]):
        assert shared.as_().http.get("/meters", headers={"Cookie": f"{COOKIE}={forged}"}).status_code == 303


def test_access_ends_on_signing_out_on_revoking_the_key_and_with_time(site, clock):
    site.grant("audit", "auditor")
    leaving, revoked, idle = site.as_("olga"), site.as_("audit"), site.as_("olga")
    leaving.post("/sign-out")
    site.desk.remote.call("DELETE", f"/keys/{site.desk.keys['audit']['id']}")
    leaving.open("/", 303), revoked.open("/", 303), idle.open("/", 200)
    clock.advance(hours=12)
    idle.open("/", 303)


def test_rotating_the_platforms_secret_ends_every_session(site):
    visitor = site.as_("olga")
    with site.desk.platform.store.write() as tx:
        secrets.rotate_secret(tx, tx.now() + timedelta(minutes=1))
    visitor.open("/", 303), site.as_("olga").open("/")


def test_no_page_that_a_participant_can_reach_shows_a_rival(shared):
    visitor, seen, ahead = shared.as_("a"), set(), {"/"}
    while ahead:
        seen.add(path := ahead.pop())
        page = visitor.open(path)
        assert "b" not in page.text.split() and "Rival" not in page.text and "7.654321" not in page.text, path
        ahead |= {link.partition("#")[0] for link in page.values("a", "href") if link[0] == "/"} - seen
    assert f"/auctions/{NOON}/explanations/a?what_if=true" in seen and "/statements/a-EUR-0001/csv" in seen
    assert f"{DAY}/copy" in seen and f"/auctions/{NOON}/proofs/a" in seen


def test_only_its_bidder_reads_a_bid_before_the_gate(shared):
    assert "7.654321" in shared.as_("b").open(f"/auctions/{OPEN}").text
    for path in (f"/auctions/{OPEN}", f"/auctions/{OPEN}/explanations/b?what_if=true", "/"):
        assert "7.654321" not in shared.as_("olga").open(path).text


def test_the_generator_sees_its_entries_but_not_the_bids_behind_them(shared):
    assert "shortfall cost" in shared.as_("a").open("/ledger/entries/1").text
    for path in ("/ledger/entries/1", f"/auctions/{NOON}"):
        assert "shortfall cost" not in shared.as_("farm").open(path).text
