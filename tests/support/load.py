"""Keeps a market trading on a thread of its own while a test breaks things."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.support.trading import KafkaTrading

ROUND_SECONDS = 0.3
"""The pause between rounds, which leaves a small machine the time to catch up after a fault."""


class Load:
    def __init__(self, trading, playing):
        self.trading, self._playing = trading, playing

    def _wait_for(self, condition, what):
        def check():
            if self._playing.done():
                self._playing.result()
            return condition()

        self.trading.cluster.wait_for(check, what)

    def goes_on(self, rounds=2):
        """Waits until the broker has that many more rounds."""
        goal = self.trading.rounds + rounds
        self._wait_for(lambda: self.trading.rounds >= goal, "more rounds to be sent")

    def settles(self):
        """Waits until an auction that is not yet open has been through all five processors."""
        self.goes_on()
        auction = max(self.trading.bidders.copy())
        self._wait_for(
            lambda: self.trading.desk.auction(auction)["state"] == "settled", f"{auction} to settle"
        )


@contextmanager
def under_load(cluster, name, folder):
    """At the end, the books, entries and balances must be those of a clean run of the same rounds."""
    trading, stop = KafkaTrading(cluster, name), threading.Event()

    def play():
        while not stop.wait(ROUND_SECONDS):
            trading.play_round()

    with ThreadPoolExecutor(1) as pool:
        load = Load(trading, playing := pool.submit(play))
        try:
            load.goes_on(1)
            yield load
        finally:
            stop.set()
        playing.result()
    trading.check_against_a_clean_run(folder)
