from datetime import date
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.billing.support import JANUARY
from twosettle.billing.drafting import KINDS, BilledAccount, Occasion, draw_up
from twosettle.billing.period import BillingPeriod
from twosettle.billing.unbilled import Unbilled

PLACES = {"EUR": 2, "JPY": 0, "KWD": 3, "CLF": 4}
OCCASION = Occasion(
    BillingPeriod(date(2029, 1, 1), date(2029, 1, 31), "UTC", JANUARY, JANUARY), JANUARY, 0, ""
)
MICROS = st.one_of(
    st.integers(-(10**18), 10**18),
    st.integers(-(10**6), 10**6),
    st.builds(int.__mul__, st.integers(-5, 5), st.sampled_from([50, 500, 5_000, 500_000])),
)


def drawn(items, currency="EUR", previous=None):
    due = [Unbilled(kind, kind, "auction", JANUARY, 1, 1, 1, 1, micros) for kind, micros in items]
    return draw_up(BilledAccount("a", currency, None), 1, OCCASION, due, {1: []}, previous)


@settings(max_examples=150, deadline=None)
@given(
    st.sampled_from(list(PLACES)),
    st.lists(st.lists(st.tuples(st.sampled_from(KINDS), MICROS), max_size=8), max_size=6),
)
def test_lines_add_up_and_statements_never_drift_from_the_ledger(currency, months):
    unit, drift, statement = Decimal(10) ** -PLACES[currency], 0, None
    for items in months:
        statement = drawn(items, currency, statement)
        assert sum(Decimal(line.amount) for line in statement.lines) == Decimal(statement.total)
        for kind in KINDS:
            own = [line for line in statement.lines if line.kind == kind]
            subtotal = Decimal(getattr(statement, kind))
            assert sum(Decimal(line.amount) for line in own) == subtotal
            assert abs(sum(Decimal(line.exact) for line in own) - subtotal) < unit
        for line in statement.lines:
            assert abs(Decimal(line.amount) - Decimal(line.exact)) < unit
            assert Decimal(line.amount).as_tuple().exponent == -PLACES[currency]
        drift += Decimal(sum(micros for _, micros in items)).scaleb(-6) - Decimal(statement.total)
        assert Decimal(statement.rounding_carried_forward) == drift
        assert abs(drift) <= unit / 2


def test_amounts_too_small_to_bill_are_billed_once_they_add_up():
    totals, statement = [], None
    for _ in range(5):
        statement = drawn([("day_ahead", -4_000)], previous=statement)
        totals.append(statement.total)
    assert totals == ["0.00", "-0.01", "0.00", "-0.01", "0.00"]
