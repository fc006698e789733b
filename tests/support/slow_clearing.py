"""Makes one market's clearing as slow as a test likes, by freezing the child process that does it."""

import os
import signal
from pathlib import Path

from tests.support.containers import wait_for
from tests.support.market import FORECAST, block


def job_children(pid):
    """The processes in which a server or a worker does its jobs."""
    children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
    return [int(each) for each in children if b"spawn_main" in Path(f"/proc/{each}/cmdline").read_bytes()]


def check_that_a_slow_market_holds_up_no_other(desk, pid, lag, meanwhile=lambda desk: None):
    """`pid` is that of the process that clears, and `lag` gives clearing's lag metric."""
    auctions = {}
    for market in ("slow", "quick"):
        desk.join(farm := f"{market}-farm", meter=True)
        desk.join(buyer := f"{market}-buyer")
        desk.market(market, terms={"generator": farm, "lot_mwh": 1, "forecast": FORECAST})
        auctions[market] = desk.open(market=market)
        desk.bid(buyer, auctions[market], block(3))
    (child,) = wait_for(lambda: job_children(pid), "a child process")
    os.kill(child, signal.SIGSTOP)
    try:
        desk.close(auctions["slow"])
        desk.until(auctions["slow"], "sealed")
        desk.close(auctions["quick"])
        desk.until(auctions["quick"], "waiting")
        meanwhile(desk)
        assert desk.auction(auctions["slow"])["state"] == "sealed"
        wait_for(lambda: lag() == 1, "the slow book to show as lag")
    finally:
        os.kill(child, signal.SIGCONT)
    desk.until(auctions["slow"], "waiting")
