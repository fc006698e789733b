"""A seeded world for the real handlers, the real store and the real outbox.

Only the broker is made up. It duplicates records, interleaves topics and partitions at will, and hands
old records to a worker that has lost them. Any commit may be the last thing that a process does, or fail.
An operator makes repairs meanwhile, and gives each again until it has had an answer.
"""

import random
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from sqlalchemy import event, select

from tests.end_to_end.faults.repairs import repairs
from tests.support.market import FORECAST, HOUR, NOON, Desk, FakeClock, block
from tests.support.records import signed
from twosettle.audit.payments import audit
from twosettle.core.money import text_micros
from twosettle.errors import Refusal
from twosettle.operations.local import in_process
from twosettle.processors.intake import postings
from twosettle.processors.intake.tables import books
from twosettle.processors.ledger.queries import find_balances
from twosettle.processors.ledger.verify import verify
from twosettle.processors.wiring import PROCESSOR_NAMES, Platform, find_processor
from twosettle.runtime import outbox
from twosettle.runtime.chores import count_chores
from twosettle.runtime.embedded import EmbeddedRunner
from twosettle.runtime.migrate import migrate
from twosettle.runtime.processor import Record
from twosettle.runtime.step import Stepper
from twosettle.runtime.store import Store
from twosettle.views.auctions import AuctionFilter

GATE = NOON - 24 * HOUR
PARTITIONS = 2
STORIES = 30
PROCESSORS = [find_processor(name) for name in PROCESSOR_NAMES]


class Crash(BaseException):
    pass


class CrashingStore(Store):
    def maybe_crash(self, point):
        pass

    @contextmanager
    def write(self):
        with super().write() as tx:
            yield tx
            self.maybe_crash("before a commit")
        self.maybe_crash("after a commit")


class Broker:
    def __init__(self, store, chance):
        self.store, self.chance = store, chance
        self.logs = defaultdict(list)

    def partitions(self, topic):
        return PARTITIONS

    def stage(self, tx, records):
        outbox.add(tx, records)

    def flush(self):
        pass

    def publish(self, record):
        for _ in range(1 + (self.chance.random() < 0.1)):
            partition = self.chance.randrange(PARTITIONS) if record.partition is None else record.partition
            log = self.logs[record.topic, partition]
            log.append(
                Record(record.topic, partition, len(log), self.store.clock(), record.value, record.headers)
            )


def story(number, keys):
    """What senders do before the gate, after it, and later still. The order within each does not matter."""
    chance = random.Random(number)
    ids = iter(range(1_000))

    def message(sender, topic, **lists):
        return signed(keys[sender], {"id": f"m{next(ids)}", **lists}, topic)

    def bids(sender, revision):
        side = {"side": "sell" if sender == "a" else "buy"}
        price = chance.randrange(10) + (0 if sender == "a" else 10)
        made = {
            "wind-20300110T1200Z": block(
                chance.randrange(20, 90), chance.randrange(-9, 30), chance.randint(1, 2)
            ),
            "spot-20300110T1200Z": side | {"blocks": [{"mwh": chance.randint(1, 5), "price": price}]},
        }
        items = [{"auction": auction, "revision": revision, "bid": bid} for auction, bid in made.items()]
        if sender == "c" and revision == 2:
            items[1] = {"auction": "spot-20300110T1200Z", "revision": 2, "withdraw": True}
        return message(sender, "bids", bids=items)

    def readings(meters, minutes=60, offset=0, **rest):
        span = {
            "start": NOON + offset * HOUR / 60,
            "end": NOON + (offset + minutes) * HOUR / 60,
            "unit": "kWh",
        }
        items = [span | {"meter": meter, "value": chance.randrange(1_500)} | rest for meter in meters]
        return message("feed", "readings", readings=items)

    price = {"market": "spot", "start": NOON, "end": NOON + HOUR}
    before = [bids(sender, revision) for sender in "abc" for revision in range(1, chance.randint(2, 3))]
    before += [message("farm", "bids", forecasts=[{"auction": "wind-20300110T1200Z", "forecast": FORECAST}])]
    before += [signed(keys["a"], b"not JSON"), readings(["farm"], quality="estimated")]
    after = [bids("b", 9), readings([*"abc", "spare"]), readings(["farm"], 30), readings(["farm"], 30, 30)]
    first, second = (
        message("feed", "readings", prices=[price | {"price": 7 * v, "version": v}]) for v in (1, 2)
    )
    revised = [second, readings(["farm", "a"], version=2)] + [readings("b", 30, version=2)] * (
        number % 5 == 0
    )
    return before, [*after, first], revised


class World:
    """One store, put back to the same start for each run."""

    def __init__(self, folder):
        self.clock = FakeClock()
        self.store = CrashingStore(f"sqlite:///{Path(folder) / 'simulated.db'}", self.clock)
        # A crash here is an exception, never a power cut, so nothing needs to reach the disk.
        event.listen(
            self.store.engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF")
        )
        migrate(self.store)
        with in_process(Platform(self.store, Broker(self.store, None))) as remote:
            self.keys = self._register(Desk(remote))
        self._start = sqlite3.connect(":memory:")
        with closing(self.store.engine.raw_connection()) as connection:
            connection.driver_connection.backup(self._start)
        self._clean = {}
        self.crashes = Counter()

    def _register(self, desk):
        desk.wind_market("", forecast=None)
        desk.market("spot", "uniform-price", fee_per_mwh="0.25")
        for name in "abc":
            desk.join(name, meter=True)
        desk.remote.post("/meters", {"id": "spare", "participant": "b"})
        for market in ("wind", "spot"):
            desk.open(market=market, gate=GATE)
        desk.remote.post(
            "/ledger/cash", {"id": "deposit", "participant": "c", "currency": "EUR", "amount": "5"}
        )
        grant = {"holder": "feed", "role": "feed", "meters": ["farm", *"abc", "spare"], "markets": ["spot"]}
        return desk.keys | {"feed": desk.remote.post("/keys", grant)}

    def _reset(self):
        self.clock.now = GATE - HOUR
        self.store.maybe_crash = lambda point: None
        with closing(self.store.engine.raw_connection()) as connection:
            self._start.backup(connection.driver_connection)

    def _outcome(self):
        with self.store.read() as tx:
            accounts = {each.account for each in find_balances(tx)}
            return {
                "balances": {
                    b.account: micros for b in find_balances(tx) if (micros := text_micros(b.balance))
                },
                "balances at intake": {
                    name: balance
                    for (name, _), balance in postings.find_balances(tx, accounts).items()
                    if balance
                },
                "books": {row.auction: row.digest for row in tx.rows(select(books))},
                "ledger faults": verify(tx).faults,
            }

    def audit(self):
        """Of the last run."""
        with self.store.read() as tx:
            return audit(tx, AuctionFilter())

    def clean_run(self, seed):
        """The same story on the embedded runner, in order and with no fault."""
        if (number := seed % STORIES) not in self._clean:
            self._reset()
            runner = EmbeddedRunner(self.store, PROCESSORS)
            before, after, revised = story(number, self.keys)
            for record in [
                r for staged in outbox.unsent(self.store, -HOUR * 99, 99) for r in staged.records
            ] + before:
                runner.publish(record)
            self.clock.now = GATE
            runner.tick()
            for record in after + revised:
                runner.publish(record)
            for repair in repairs(number):
                repair(Platform(self.store, runner))
            self._clean[number] = self._outcome()
        return self._clean[number]

    def faulty_run(self, seed, kind=None):
        self._reset()
        (kind or Run)(self, seed).play()
        return self._outcome()


class Run:
    def __init__(self, world, seed):
        self.world, self.store, self.chance = world, world.store, random.Random(seed)
        self.broker = Broker(self.store, self.chance)
        self.steppers = [Stepper(processor, self.store, self.broker) for processor in PROCESSORS]
        self.acknowledged = Counter()
        self.story = story(seed % STORIES, world.keys)
        self.repairs = repairs(seed % STORIES)
        self.crash_rate = self.chance.choice([0.03, 0.08, 0.15])
        self.actor = ""

    def maybe_crash(self, point):
        if self.chance.random() < self.crash_rate:
            self.world.crashes[self.actor, point] += 1
            raise Crash

    def play(self):
        self.store.maybe_crash = self.maybe_crash
        before, after, revised = self.story
        self.send(before)
        self.world.clock.now = GATE
        self.send(after)
        while not self.attempt("scheduler", self.steppers[0].tick):
            pass
        # Revisions mostly find a settlement made, which may or may not have reached the ledger.
        if self.chance.random() < 0.8:
            while self.busy() and not any(self.broker.logs["payments", n][1:] for n in range(PARTITIONS)):
                self.something()
        self.send(revised)
        for repair in self.repairs:
            self.operate(repair)
        self.drain()
        if self.repairs:
            self.replay_an_award()

    def drain(self):
        while self.busy():
            self.something()

    def replay_an_award(self):
        """A book or an award comes again when later runs have long replaced it."""
        topic = self.chance.choice(["books", "awards", "awards"])
        stale = self.chance.choice([r for n in range(PARTITIONS) for r in self.broker.logs[topic, n]])
        for stepper in self.steppers:
            if topic in stepper.processor.topics:
                self.attempt(stepper.processor.name, partial(stepper.run, [stale]))
        self.drain()

    def operate(self, repair):
        """It may meet any stage of the last one, and be given twice."""
        for _ in range(self.chance.choice([0, 2, 8, 20])):
            self.something()
        for _ in range(1 + (self.chance.random() < 0.2)):
            while not self.attempt("operator", lambda: self.give(repair)):
                self.something()

    def give(self, repair):
        try:
            repair(Platform(self.store, self.broker))
        except Refusal:
            if self.busy():
                raise Crash from None

    def send(self, records):
        for record in self.chance.sample(records, len(records)):
            self.broker.publish(record)
            while self.chance.random() < 0.4:
                self.something()

    def busy(self):
        return self.behind() or outbox.unsent(self.store, limit=1) or self.with_chores()

    def with_chores(self):
        with self.store.read() as tx:
            counts = count_chores(tx)
        return [stepper for stepper in self.steppers if stepper.processor.name in counts]

    def attempt(self, actor, work):
        self.actor = actor
        try:
            work()
        except Crash:
            return False
        return True

    def behind(self):
        return [stepper for stepper in self.steppers if any(self.unread(stepper))]

    def unread(self, stepper):
        places = [(topic, partition) for topic in stepper.processor.topics for partition in range(PARTITIONS)]
        return [self.broker.logs[place][self.acknowledged[stepper, place] :] for place in places]

    def something(self):
        draw, behind = self.chance.random(), self.behind()
        if draw < 0.1:
            self.attempt("scheduler", self.steppers[0].tick)
        elif (draw > 0.85 or (draw > 0.5 and not behind)) and (waiting := self.with_chores()):
            self.attempt("chores", self.chance.choice(waiting).do_some_backlog)
        elif draw < 0.35 or not behind:
            self.attempt("outbox", self.relay)
        else:
            stepper = self.chance.choice(behind)
            self.attempt(stepper.processor.name, lambda: (self.wake if draw < 0.42 else self.poll)(stepper))

    def relay(self):
        unsent = outbox.unsent(self.store)
        for staged in self.chance.sample(unsent, len(unsent)):
            for record in staged.records:
                self.broker.publish(record)
            self.maybe_crash("after sending")
            outbox.mark_sent(self.store, [staged.id])

    def fetch(self, stepper):
        fetched = [records[: self.chance.randint(0, 6)] for records in self.unread(stepper)]
        return [record for records in self.chance.sample(fetched, len(fetched)) for record in records]

    def acknowledge(self, stepper, records):
        for record in records:
            self.acknowledged[stepper, (record.topic, record.partition)] = record.offset + 1

    def poll(self, stepper):
        records = self.fetch(stepper)
        stepper.run(records)
        self.acknowledge(stepper, records)

    def wake(self, stepper):
        """A worker that was frozen goes on from where it stood, long after another took over."""
        place = (self.chance.choice(stepper.processor.topics), self.chance.randrange(PARTITIONS))
        start = self.chance.randint(0, self.acknowledged[stepper, place])
        stepper.run(self.broker.logs[place][start : start + 6])
