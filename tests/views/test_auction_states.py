from typing import get_args

from tests.support.market import HOUR, NOON
from twosettle.views.auctions import State


def test_each_state_lists_just_its_auctions_however_old_they_are(desk):
    desk.wind_market()
    runner = desk.platform.transport
    steppers = {each.processor.name: each for each in runner._steppers}
    starts = (NOON + hours * HOUR for hours in range(20, 0, -1))
    desk.cleared_example(start := next(starts)), desk.read(1, start)
    desk.cleared_example(start := next(starts)), desk.read(1, start, quality="estimated")
    desk.cleared_example(next(starts))
    again = desk.cleared_example(next(starts))
    desk.remote.post(f"/auctions/{desk.open(next(starts))}/cancellation", {"reason": "not wanted"})
    desk.open(next(starts))
    for stopped in ("ledger", "clearing", "intake"):
        runner._steppers.remove(steppers[stopped])
        desk.close(desk.open(next(starts)))
    desk.remote.post(f"/auctions/{again}/cancellation", {"reason": "not wanted"})

    every = desk.remote.get("/auctions")["auctions"]
    assert {each["state"] for each in every} == set(get_args(State))
    for state in get_args(State):
        found = desk.remote.get("/auctions", state=state)["auctions"]
        assert found == [each for each in every if each["state"] == state]
    stuck = {each["auction"] for each in desk.remote.get("/waiting")["auctions"]}
    assert {each["id"] for each in every if each["state"] in ("closed", "sealed")} <= stuck
