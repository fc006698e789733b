"""Keeps a market trading on a thread of its own while a test breaks things."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.support.trading import KafkaTrading

QUICK_ROUND_SECONDS, SLOW_ROUND_SECONDS = 0.1, 1.5
"""The pause between rounds: while a test waits for them, and while it waits for a process to come back."""


class Load:
    def __init__(self, trading, pool):
        self.trading, self._goal = trading, 0
        self._stop, self._hurry = threading.Event(), threading.Event()
        self._playing = pool.submit(self._play)

    def _play(self):
        while not self._stop.wait(QUICK_ROUND_SECONDS):
            self._hurry.clear()
            if self.trading.rounds >= self._goal:
                self._hurry.wait(SLOW_ROUND_SECONDS)
            self.trading.play_round()

    def stop(self):
        self._stop.set()
        self._hurry.set()
        self._playing.result()

    def _wait_for(self, condition, what):
        def check():
            if self._playing.done():
                self._playing.result()
            return condition()

        self.trading.cluster.wait_for(check, what)

    def goes_on(self, rounds=2):
        """Waits until the broker has that many more rounds."""
        self._goal = self.trading.rounds + rounds
        self._hurry.set()
        self._wait_for(lambda: self.trading.rounds >= self._goal, "more rounds to be sent")

    def settles(self):
        """Waits until an auction that is not yet open has been through every processor up to the ledger."""
        self.goes_on()
        auction = max(self.trading.bidders.copy())
        self._wait_for(
            lambda: self.trading.desk.auction(auction)["state"] == "settled", f"{auction} to settle"
        )


@contextmanager
def under_load(cluster, name, folder):
    """At the end, the books, entries and balances must be those of a clean run of the same rounds."""
    trading = KafkaTrading(cluster, name)
    with ThreadPoolExecutor(1) as pool:
        load = Load(trading, pool)
        try:
            load.goes_on(1)
            yield load
        finally:
            load.stop()
    trading.check_against_a_clean_run(folder)
