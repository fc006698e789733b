"""libsodium, which the platform uses, against OpenSSL, with which a participant signs and checks."""

import pytest

from twosettle.core.ed25519 import PrivateKey, public_half, signer, verifies

KEY = PrivateKey.generate()
PUBLIC, SIGNATURE = public_half(KEY), KEY.sign(b"a bid").hex()


@pytest.mark.parametrize("value", [b"", b"a bid", bytes(100_000)], ids=len)
def test_both_give_the_same_signature(value):
    assert signer(KEY)(value) == KEY.sign(value).hex()
    assert verifies(PUBLIC, KEY.sign(value).hex(), value)


@pytest.mark.parametrize(
    ("public_key", "signature", "value"),
    [
        (PUBLIC, SIGNATURE, b"a bid!"),
        (PUBLIC, SIGNATURE + b"a ".hex(), b"bid"),
        (PUBLIC, SIGNATURE[:-2], bytes.fromhex(SIGNATURE[-2:]) + b"a bid"),
        (PUBLIC, "", b""),
        (PUBLIC, "zz" * 64, b"a bid"),
        (PUBLIC + "00", SIGNATURE, b"a bid"),
        ("", SIGNATURE, b"a bid"),
        (public_half(PrivateKey.generate()), SIGNATURE, b"a bid"),
    ],
    ids=range(8),
)
def test_a_signature_holds_for_no_other_value_key_or_length(public_key, signature, value):
    assert not verifies(public_key, signature, value)
