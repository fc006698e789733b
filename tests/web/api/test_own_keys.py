import base64
import json

import pytest
from cryptography.hazmat.primitives import serialization
from pydantic_core import to_json
from sqlalchemy import text

from tests.support.market import block
from twosettle.client import Key
from twosettle.core.ed25519 import PrivateKey, public_half, public_pem
from twosettle.core.signing import signed_headers
from twosettle.errors import Refusal
from twosettle.runtime.processor import Outgoing


def pair():
    private_key = PrivateKey.generate()
    return private_key, public_pem(public_half(private_key))


def private_pem(private_key):
    forms = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private_key.private_bytes(*forms).decode()


@pytest.fixture
def auction(desk):
    desk.wind_market()
    return desk.open()


@pytest.fixture
def private_key(desk, auction):
    """a's only key is now an Ed25519 key, which it brought itself."""
    private_key, public_key = pair()
    path = f"/keys/{desk.keys['a']['id']}/rotation"
    desk.keys["a"] = desk.as_("a").post(path, {"public_key": public_key}, overlap_seconds=0)
    return private_key


def send(desk, auction, revision, sign):
    """The dead letter's code, or None."""
    value = to_json(
        {"id": f"m{revision}", "bids": [{"auction": auction, "revision": revision, "bid": block(3)}]}
    )
    before = {each["id"] for each in desk.remote.get("/dead-letters")}
    desk.platform.transport.publish(Outgoing("bids", value, {"sender": "a", "signature": sign(value)}))
    return next((each["code"] for each in desk.remote.get("/dead-letters") if each["id"] not in before), None)


def test_only_the_private_half_signs_for_an_ed25519_key(desk, auction, private_key, tmp_path):
    (tmp_path / "a.key").write_text(json.dumps(desk.keys["a"]))
    (tmp_path / "a.pem").write_text(private_pem(private_key))
    key = Key.from_file(tmp_path / "a.key", tmp_path / "a.pem")
    with desk.platform.store.read() as tx:
        assert tx.scalar(text("SELECT secret FROM registry_keys WHERE public_key IS NOT NULL")) == ""
    signers = (
        (lambda value: key.headers(value)["signature"], None),
        (lambda value: base64.b64encode(private_key.sign(value)).decode(), None),
        (lambda value: private_key.sign(value + b" ").hex(), "bad_signature"),
        (lambda value: PrivateKey.generate().sign(value).hex(), "bad_signature"),
        (lambda value: signed_headers("a", "", value)["signature"], "bad_signature"),
        (lambda value: f"relay:{desk.keys['a']['id']}:{private_key.sign(value).hex()}", "bad_signature"),
        (lambda value: "é" * 88, "bad_signature"),
    )
    for revision, (sign, code) in enumerate(signers, start=1):
        assert send(desk, auction, revision, sign) == code
    assert desk.bid("a", auction, block(4), revision=20)["status"] == "accepted"
    assert [each["revision"] for each in desk.as_("a").get(f"/auctions/{auction}/bids")] == [1, 2, 20]
    desk.as_("a").call("DELETE", f"/keys/{desk.keys['a']['id']}")
    assert send(desk, auction, 21, signers[0][0]) == "revoked_key"
    desk.close(auction)
    assert desk.remote.get("/audit")["findings"] == []


def test_a_key_that_is_private_weak_or_anothers_is_refused(desk, private_key):
    weak = (public_pem(first + "00" * 31) for first in ("00", "01"))
    for public_key, why in (
        (private_pem(private_key), "this is a private key"),
        ("", "not a public key"),
        (desk.keys["a"]["public_key"], "another holder"),
        *((each, "weak key") for each in weak),
    ):
        with pytest.raises(Refusal, match=why):
            desk.remote.post("/keys", {"holder": "b", "role": "participant", "public_key": public_key})


def test_a_participant_sees_a_key_that_an_operator_made_in_its_name_and_used(desk, auction, clock):
    desk.bid("a", auction, block(3))
    operator = desk.remote.acting_as(
        desk.remote.post("/keys", {"holder": "nosy", "role": "operator"})["token"]
    )
    clock.advance(hours=1)
    made = operator.post("/keys", {"holder": "a", "role": "participant"})
    assert desk.as_("a").get("/keys")[1]["last_used_at"] is None
    clock.advance(hours=1)
    desk.remote.acting_as(made["token"]).get(f"/auctions/{auction}/bids")
    operator.call("DELETE", f"/keys/{made['id']}")
    _, seen = desk.as_("a").get("/keys")
    assert (seen["id"], seen["issued_by"], seen["last_used_at"]) == (
        made["id"],
        "nosy",
        "2030-01-09T08:00:00Z",
    )
    assert not {"token", "secret"} & seen.keys()


def test_a_use_on_the_topic_shows_too(desk, auction):
    send(desk, auction, 1, lambda value: signed_headers("a", desk.keys["a"]["secret"], value)["signature"])
    used = {each["holder"] for each in desk.remote.get("/keys") if each["last_used_at"]}
    assert used == {"a"}


def test_a_holder_rotates_its_own_keys_only_and_not_without_end(desk, auction, private_key, clock):
    for method, path in (("POST", "/rotation"), ("DELETE", "")):
        with pytest.raises(Refusal, match="no such key"):
            desk.as_("a").call(method, f"/keys/{desk.keys['b']['id']}{path}")
    first = desk.keys["a"]
    with pytest.raises(Refusal, match="at most 10"):
        for _ in range(10):
            desk.keys["a"] = desk.as_("a").post(f"/keys/{desk.keys['a']['id']}/rotation", overlap_seconds=0)
    assert (desk.keys["a"]["issued_by"], desk.keys["a"]["public_key"]) == ("a", first["public_key"])
    assert send(desk, auction, 1, lambda value: private_key.sign(value).hex()) is None
    with pytest.raises(Refusal, match="a key in force"):
        desk.remote.acting_as(first["token"]).get("/keys")
