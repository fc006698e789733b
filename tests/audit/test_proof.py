import base64
import json

import pytest
from sqlalchemy import text
from typer.testing import CliRunner

from tests.support.market import EXAMPLE_BIDS, FORECAST, HOUR, NOON, block
from twosettle import mechanisms
from twosettle.cli import build_app
from twosettle.core.proofs import claim, climb, is_as_sent, leaf, tree_path, tree_root
from twosettle.errors import Refusal
from twosettle.runtime.platform_key import platform_key, renew_signing_key


def run(*words):
    return CliRunner().invoke(build_app("proof"), ["proof", *map(str, words)], catch_exceptions=False)


@pytest.fixture
def auction(desk):
    desk.wind_market()
    desk.market(terms={"generator": "farm", "lot_mwh": 1, "forecast": FORECAST}, fee_per_mwh="0.1")
    auction = desk.open()
    for name, bid in (EXAMPLE_BIDS | {"a": block(3.14159, -1), "c": block(0.423456, 0.09375)}).items():
        desk.bid(name, auction, bid)
    desk.close(auction)
    desk.read(1)
    return auction


@pytest.fixture
def check(desk, tmp_path):
    """Checks a document with the public key as it was when the test began."""
    (tmp_path / "platform.pem").write_text(run("public-key", "--data-dir", tmp_path / "market").stdout)

    def check(document, *flags):
        (tmp_path / "document.json").write_text(json.dumps(document))
        result = run("check", tmp_path / "document.json", "--platform-key", tmp_path / "platform.pem", *flags)
        false = [line for line in result.stdout.splitlines() if line.startswith("FALSE")]
        assert result.exit_code == bool(false)
        return " ".join(false) or result.stdout

    return check


def test_a_participant_fetches_its_proof_and_checks_it_offline(desk, auction, check, tmp_path):
    (key_file := tmp_path / "b.key").write_text(json.dumps(desk.keys["b"]))
    proof = json.loads(
        run("fetch", auction, "--data-dir", tmp_path / "market", "--key-file", key_file).stdout
    )
    said = check(proof, "--key-file", key_file)
    assert "not checked" not in said and said.endswith("It holds.\n")
    for words in (
        "signed with your key",
        "in the book",
        "day-ahead entries",
        "real-time entries",
        "fees of 0.1",
    ):
        assert words in said
    assert "not checked" in check(proof)
    key_file.write_text(json.dumps(desk.as_("b").post(f"/keys/{desk.keys['b']['id']}/rotation")))
    assert f"the key {desk.keys['b']['id']}. If that is yours" in check(proof, "--key-file", key_file)
    key_file.write_text(json.dumps(desk.keys["b"] | {"secret": "another"}))
    assert "FALSE" in check(proof, "--key-file", key_file)


def test_a_proof_holds_nothing_by_which_to_read_or_guess_a_rivals_bid(desk, auction):
    content = desk.as_("b").get(f"/auctions/{auction}/proof")["content"]
    bid = json.loads(content)["bid"]
    seen = content + base64.b64decode(bid["message"]["value_base64"]).decode()
    with desk.platform.store.read() as tx:
        unsalted, salt = tx.rows(
            text("SELECT digest, salt FROM intake_books JOIN intake_seals USING (auction)")
        )[0]
        rivals = tx.rows(text("SELECT participant, body FROM intake_bids WHERE participant <> 'b'"))
    guesses = [leaf(bid["salt"], *rival) for rival in rivals]
    assert [each for each in ("3.14159", '"a"', '"c"', unsalted, salt, *guesses) if each in seen] == []
    with pytest.raises(Refusal, match="only its own"):
        desk.as_("b").get(f"/auctions/{auction}/proof", participant="a")


def test_a_proof_holds_through_a_revision_a_rerun_that_sets_the_bid_aside_and_a_cancellation(
    desk, auction, check, tmp_path
):
    def repair(*words):
        arguments = ["auction", *words, auction, "--reason", "a test", "--data-dir", str(tmp_path / "market")]
        assert CliRunner().invoke(build_app("auction"), arguments, catch_exceptions=False).exit_code == 0

    for step in (
        lambda: desk.read(0, version=2),
        lambda: repair("rerun", "--terms", '{"lot_mwh": 2}'),
        lambda: repair("rerun", "--terms", '{"lot_mwh": 0.5}'),
        lambda: repair("cancel"),
    ):
        step()
        assert check(desk.as_("b").get(f"/auctions/{auction}/proof")).endswith("It holds.\n")


def test_there_is_no_proof_before_the_gate_or_without_a_bid(desk, auction):
    desk.bid("b", still_open := desk.open(NOON + HOUR), block(2))
    for path, participant, why in ((still_open, "b", "not sealed"), (auction, "farm", "has no bid")):
        with pytest.raises(Refusal, match=why):
            desk.remote.get(f"/auctions/{path}/proof", participant=participant)


def test_a_proof_that_the_platform_signs_over_a_lie_does_not_hold(desk, auction, check):
    proof = desk.as_("b").get(f"/auctions/{auction}/proof")
    assert "signed this proof" in check(proof | {"content": proof["content"] + " "})
    with desk.platform.store.read() as tx:
        key = platform_key(tx)
    for change, false in (
        (lambda p: p["bid"].update(body=p["bid"]["body"].replace("2", "1")), "in that message"),
        (lambda p: p["bid"]["path"].pop(), "in the book"),
        (lambda p: p["book"].update(terms="{}"), "in the book"),
        (lambda p: p["bid"]["message"]["receipt"].update(received_at="2029-01-01T00:00:00Z"), "this receipt"),
        (lambda p: p["entries"][0].update(amount="9"), "day-ahead entries"),
        (lambda p: p["entries"][1].update(amount="9"), "fees of"),
        (lambda p: p["explanation"]["real_time"]["lines"].append({"label": "", "amount": "1"}), "real-time"),
        (lambda p: p["head"].update(sequence=99), "head"),
        (lambda p: p["explanation"].clear(), "is whole"),
    ):
        change(content := json.loads(proof["content"]))
        signature = key.sign(claim("proof", written := json.dumps(content)))
        said = check({"content": written, "signature": signature})
        assert said.startswith("FALSE") and false in said


def test_receipts_and_heads_are_signed_and_outlast_the_key(desk, auction, check):
    receipt = desk.send("a", bids=[{"auction": desk.open(NOON + HOUR), "bid": block(1)}])
    head = desk.as_("a").get("/ledger/head")
    assert head["hash"] == desk.entries()[-1]["hash"]
    with desk.platform.store.write() as tx:
        renew_signing_key(tx)
    assert "It holds" in check(receipt) and "It holds" in check(head)
    receipt["items"][0]["status"] = "refused"
    assert "FALSE" in check(receipt) and "FALSE" in check(head | {"hash": "0" * 64})
    assert "FALSE" in check(desk.remote.get("/ledger/head"))
    assert [each["current"] for each in desk.remote.get("/public-keys")] == [True, False]
    assert desk.remote.get("/audit")["findings"] == []


def test_every_leaf_of_a_tree_of_any_size_has_a_path_to_its_root():
    for size in range(1, 20):
        leaves = sorted(leaf("salt", str(number), "{}") for number in range(size))
        assert {climb(each, tree_path(leaves, each)) for each in leaves} == {tree_root(leaves)}


def test_a_proof_allows_for_every_field_that_a_mechanism_takes_from_registration():
    for name in mechanisms.NAMES:
        added = dict.fromkeys(mechanisms.find(name).all_registered_fields, 1.0)
        assert is_as_sent({}, added, "mill"), name
