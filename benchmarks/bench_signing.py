"""libsodium against OpenSSL, for the signature on each receipt and the check of each Ed25519 message."""

from collections.abc import Callable, Iterator

from benchmarks.harness import Result, timed
from twosettle.core.ed25519 import PrivateKey, public_half, signer, verifies

TIMES = 2_000
MESSAGE = bytes(300)


def microseconds(work: Callable[[], object]) -> float:
    return timed(lambda: [work() for _ in range(TIMES)], repeats=5)[0] / TIMES * 1e6


def run() -> Iterator[Result]:
    key = PrivateKey.generate()
    sign, public_key, theirs = signer(key), public_half(key), key.public_key()
    signature = key.sign(MESSAGE)
    assert sign(MESSAGE) == signature.hex()
    works = {
        "Signing a receipt": (lambda: sign(MESSAGE), lambda: key.sign(MESSAGE)),
        "Checking a message": (
            lambda: verifies(public_key, signature.hex(), MESSAGE),
            lambda: theirs.verify(signature, MESSAGE),
        ),
    }
    for name, pair in works.items():
        ours, peer = map(microseconds, pair)
        detail = f"{ours:.0f} µs against {peer:.0f} µs"
        yield Result(
            name, "OpenSSL, through cryptography", detail, peer / ours, "times faster", at_least=1.25
        )
