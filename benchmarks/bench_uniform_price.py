"""`uniform-price` beside ASSUME's `PayAsClearRole.clear`.

Each side is timed on orders that are already in its own form: ours is `UNIFORM_PRICE.clear` on a
checked book, with every exact award and payment. ASSUME is AGPL and no dependency of ours. The first
run installs it in an environment of its own under the user's cache folder, where it runs as a subprocess.
"""

import json
import math
import os
import random
import subprocess
import tempfile
import venv
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Result, timed
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.uniform_price import UNIFORM_PRICE

ASSUME_VERSION = "0.6.0"
Block = tuple[str, float, float]


def assume_python() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "twosettle" / f"assume-{ASSUME_VERSION}"
    python, installed = folder / "bin" / "python", folder / "installed"
    if not installed.exists():
        print(f"installing ASSUME in {folder}", flush=True)
        venv.create(folder, with_pip=True, symlinks=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", f"assume-framework=={ASSUME_VERSION}"], check=True
        )
        installed.touch()
    return python


def assume_answer(blocks: list[Block]) -> dict[str, float]:
    command: list[str | Path] = [assume_python(), "-I", Path(__file__).resolve().with_name("assume_peer.py")]
    # Importing ASSUME starts a log file in the working folder.
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(command, input=json.dumps(blocks), text=True, cwd=folder)
    answer: dict[str, float] = json.loads(output.splitlines()[-1])
    return answer


def compare(work: str, blocks: list[Block], target: float | None) -> Result:
    bids = [
        {"participant": f"trader-{index}", "side": side, "blocks": [{"mwh": mwh, "price": price}]}
        for index, (side, mwh, price) in enumerate(blocks)
    ]
    book = read_book(UNIFORM_PRICE, "benchmark", {}, bids)
    seconds, outcome = timed(lambda: UNIFORM_PRICE.clear(book))
    theirs = assume_answer(blocks)
    assert math.isclose(theirs["welfare"], outcome.objective, rel_tol=1e-9), "the welfare differs"
    assert math.isclose(theirs["volume_mwh"], outcome.report["volume_mwh"], rel_tol=1e-9), (
        "the volumes differ"
    )
    # ASSUME pays the dearest accepted offer, which is below our price where a buyer is at the margin.
    dearest = max(
        bid.blocks[0].price
        for bid in book.bids
        if bid.side == "sell" and outcome.awards[bid.participant].quantity
    )
    assert theirs["price"] == dearest <= outcome.report["price"], "the marginal offers differ"
    detail = (
        f"{seconds:.3f} s against {theirs['seconds']:.3f} s; welfare, volume and the marginal offer agree"
    )
    peer = f"PayAsClearRole.clear of ASSUME {ASSUME_VERSION}"
    return Result(work, peer, detail, theirs["seconds"] / seconds, "times faster", at_least=target)


def synthetic_blocks(count: int) -> list[Block]:
    """One block a trader, buyers and sellers over the same prices, so that about half trade."""
    draw = random.Random(count)
    return [
        (("buy", "sell")[index % 2], draw.randint(1, 500) / 10, draw.randint(-2_000, 20_000) / 100)
        for index in range(count)
    ]


def run() -> Iterator[Result]:
    # ASSUME's time grows with the square of the rejected orders, so the ratio depends on the size.
    yield compare("uniform-price, 10,000 blocks", synthetic_blocks(10_000), None)
    yield compare("uniform-price, 100,000 blocks", synthetic_blocks(100_000), 10)
