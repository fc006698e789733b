"""What operators do in the console. Each task names an operation, whose request gives it its form."""

from twosettle.web.console.tasks import auctions, billing, keys, markets, metering, participants, portfolios

GROUPS = {
    "Auctions": auctions.TASKS,
    "Markets": markets.TASKS,
    "Participants": participants.TASKS,
    "Portfolios": portfolios.TASKS,
    "Meters": metering.TASKS,
    "Ledger and bills": billing.TASKS,
    "Keys": keys.TASKS,
}
TASKS = {name: task for group in GROUPS.values() for name, task in group.items()} | portfolios.MEMBER_TASKS
