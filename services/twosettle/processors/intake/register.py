"""Takes in checked bids, subject to what came before: the gate, the revision, the meters and the credit."""

from collections.abc import Sequence

from twosettle.core.money import micros_text
from twosettle.core.proofs import body_digest
from twosettle.errors import Refusal
from twosettle.events.receipts import ItemReceipt, Receipt
from twosettle.processors.intake.checker import CheckedStanding, CheckResult
from twosettle.processors.intake.checks import CheckedBid
from twosettle.processors.intake.credit import Credit, with_limits
from twosettle.processors.intake.gates import Gates
from twosettle.processors.intake.overlaps import Claim, Overlaps
from twosettle.processors.intake.postings import Account
from twosettle.processors.intake.revisions import Revisions
from twosettle.processors.intake.standing import StandingBids
from twosettle.registry.mandates import Mandates
from twosettle.registry.messages import Message
from twosettle.registry.receipts import Verdict, refused
from twosettle.runtime.recovery.promises import was_accepted
from twosettle.runtime.transaction import Transaction

NO_METER = (
    "this bid is settled on your meter, and none is registered for this period: "
    "if it wins, its real-time payment waits until the operator registers one"
)
NO_WORST_CASE = (
    "you have a credit limit, and the market's terms put no bound on what this bid could cost: "
    "it will be set aside at each gate until the operator sets price caps"
)


def _verdict(items: list[ItemReceipt], mandate: str | None) -> Verdict:
    counts: dict[str, int] = {}
    for item in items:
        counts[item.status] = counts.get(item.status, 0) + 1
    return Verdict(counts, items, mandate=mandate)


class Admission:
    """Decides whether a bid's meters and its sender's credit are free, and takes them up if so."""

    def __init__(
        self, tx: Transaction, items: Sequence[CheckedBid], standing: Sequence[CheckedStanding] = ()
    ) -> None:
        senders = [item.participant for item in items] + [each.participant for each in standing]
        self._credit = Credit(tx, with_limits(senders))
        self._overlaps = Overlaps(tx, [Claim(i.auction, i.participant.id) for i in items if i.needs_meter])

    def admit(self, item: CheckedBid, is_promised: bool = False) -> list[str]:
        """Takes up a bid's meters and credit, and returns the notes for its receipt.

        Raises if they are not free, unless a receipt from before a failover has promised the bid its place.
        """
        if item.is_forecast:
            return list(item.notes)
        auction, name = item.auction, item.participant.id
        if is_promised:
            self._credit.hold(item)
        elif item.needs_meter and (refusal := self._overlaps.refusal(auction, name)):
            raise refusal
        else:
            self._credit.spend(item)
        self._overlaps.record(auction, name, item.needs_meter)
        is_unmetered = item.needs_meter and not self._overlaps.has_meter(auction, name)
        return [*item.notes, NO_METER] if is_unmetered else list(item.notes)

    def notes_on(self, standing: CheckedStanding) -> list[str]:
        """Gives the notes for a standing bid's receipt. It ties up no credit yet, so it is never refused."""
        limit, worst, count = (
            standing.participant.credit_limit,
            standing.worst_payment,
            standing.auctions_at_gate,
        )
        notes = list(standing.notes)
        if limit is None or worst == 0:
            return notes
        if worst is None:
            return [*notes, NO_WORST_CASE]
        debt, exposure = self._credit.position(Account(standing.participant.id, standing.currency))
        headroom = 0 if exposure is None else max(0, limit - debt - exposure)
        if (affordable := headroom // worst) < count:
            fate = (
                f"only {affordable} of a day's {count} would be made"
                if affordable
                else "it would be set aside"
            )
            notes.append(
                f"this bid could cost {micros_text(worst)} {standing.currency} in each auction, and your "
                f"credit limit leaves {micros_text(headroom)}: as things stand, {fate} at the gate"
            )
        return notes


class BidRegister:
    """Accepts or refuses one batch's items in order, and stores those accepted. Hold the senders' locks."""

    def __init__(
        self,
        tx: Transaction,
        outcomes: Sequence[CheckResult],
        closing: Sequence[str],
        messages: Sequence[Message],
    ) -> None:
        items = [each for each in outcomes if isinstance(each, CheckedBid)]
        standing = [each for each in outcomes if isinstance(each, CheckedStanding)]
        self.gates = Gates(tx, [*(item.auction.id for item in items), *closing])
        self._revisions = Revisions(tx, items)
        self._standing = StandingBids(tx, [(each.item.market, each.participant.id) for each in standing])
        self._admission = Admission(tx, items, standing)
        self._mandates = Mandates(tx, [(each.agent, each.participant) for each in messages if each.agent])

    def _mandate_of(self, message: Message) -> str | None:
        """Gives the id of the mandate under which an agent sent a message. Raises if none held then."""
        if message.agent is None:
            return None
        return self._mandates.require(message.agent, message.participant, message.record.appended_at).id

    def judge(self, checked: Sequence[CheckResult], message: Message) -> Verdict:
        """Decides on each item of one message."""
        mandate = None
        try:
            mandate = self._mandate_of(message)
        except Refusal as refusal:
            # Any other reason for a refusal could tell the sender something of the participant.
            checked = [refusal] * len(checked)
        return _verdict([self._answer(message, index, each) for index, each in enumerate(checked)], mandate)

    def judge_again(self, checked: Sequence[CheckResult], message: Message, first: Receipt) -> Verdict | None:
        """Decides again on the items that were refused as late, for an earlier copy of their message.

        A retry past the gate or the mandate's end may be read first, from another partition, and the copy in
        time still counts.
        """
        try:
            mandate = self._mandate_of(message)
        except Refusal:
            return None
        if mandate and not first.mandate:
            return self.judge(checked, message)
        items = [
            self._answer(message, index, checked[index]) if item.code == "gate_closed" else item
            for index, item in enumerate(first.items)
        ]
        is_changed = [item.code for item in items] != [item.code for item in first.items]
        return _verdict(items, mandate) if is_changed else None

    def save(self) -> None:
        self._revisions.save()
        self._standing.save()
        self.gates.save()

    def _answer(self, message: Message, index: int, outcome: CheckResult) -> ItemReceipt:
        place, item = message.items[index]
        try:
            is_promised = was_accepted(message.signature, message.record.value, place)
            if isinstance(outcome, Refusal):
                raise outcome
            if isinstance(outcome, CheckedStanding):
                return self._take_standing(place, outcome, message)
            return self._take(place, outcome, message, is_promised)
        except Refusal as refusal:
            receipt = refused(place, refusal, getattr(item, "auction", None), getattr(item, "revision", None))
            return receipt.model_copy(update={"market": getattr(item, "market", None)})

    def _take(self, place: str, item: CheckedBid, message: Message, is_promised: bool) -> ItemReceipt:
        self.gates.check_in_time(item.auction, message.record)
        notes = None
        if is_new := self._revisions.is_new(item):
            notes = self._admission.admit(item, is_promised)
            self._revisions.add(item, message)
        return ItemReceipt(
            item=place,
            status="accepted" if is_new else "unchanged",
            auction=item.auction.id,
            revision=item.revision,
            notes=notes or None,
            digest=body_digest(message.signature, item.body) if is_new else None,
        )

    def _take_standing(self, place: str, checked: CheckedStanding, message: Message) -> ItemReceipt:
        item = checked.item
        too_late_for = [
            a for a in self.gates.passed_in(message.record.partition) if a.startswith(f"{item.market}-")
        ]
        taken = self._standing.take(item, message, too_late_for)
        return ItemReceipt(
            item=place,
            status="accepted" if taken else "unchanged",
            market=item.market,
            revision=item.revision,
            notes=self._admission.notes_on(checked) or None,
            digest=body_digest(message.signature, taken.body) if taken else None,
        )
