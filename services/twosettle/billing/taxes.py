"""Picks the tax of each supply, and names what is missing before a statement is issued."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

from twosettle.billing.parties import Party
from twosettle.events.ledger import Supply

_FIELDS: dict[Supply, tuple[str, ...]] = {
    "energy": ("energy_tax", "tax_percent"),
    "fees": ("fee_tax", "tax_percent"),
    "self_billed": ("self_billed_tax",),
}
_ACCOUNTS_NAMED = 8


def is_percentage(rule: str | None) -> bool:
    return rule is not None and rule[0].isdigit()


def rate_of(rule: str | None) -> Fraction:
    return Fraction(rule) / 100 if rule and is_percentage(rule) else Fraction()


def tax_words(rule: str | None) -> str:
    """Writes a rule as an invoice states it.

    >>> tax_words("7.7"), tax_words("reverse_charge"), tax_words(None)
    ('Tax at 7.7%', 'Reverse charge', 'No tax')
    """
    if rule is None:
        return "No tax"
    if is_percentage(rule):
        return f"Tax at {rule}%"
    return {"exempt": "Exempt from tax", "outside_scope": "Outside the scope of tax"}.get(
        rule, rule.replace("_", " ").capitalize()
    )


class Findings:
    """Collects one kind of finding about a run of statements, each with the accounts that it concerns."""

    def __init__(self) -> None:
        self._accounts: dict[str, dict[str, None]] = defaultdict(dict)

    def __bool__(self) -> bool:
        return bool(self._accounts)

    def add(self, finding: str, account: str) -> None:
        """`finding` has {} where the accounts are to stand."""
        self._accounts[finding][account] = None

    def __iter__(self) -> Iterator[str]:
        for finding, accounts in self._accounts.items():
            named, more = ", ".join(list(accounts)[:_ACCOUNTS_NAMED]), len(accounts) - _ACCOUNTS_NAMED
            yield finding.format(f"{named} and {more:,} more" if more > 0 else named)


def _stated(party: Party, supply: Supply) -> str | None:
    return next((rule for field in _FIELDS[supply] if (rule := getattr(party, field))), None)


class TaxRules:
    """Knows each customer's taxes. Once the issuer has a country, none of them is assumed."""

    def __init__(self, issuer: Party) -> None:
        self._issuer = issuer
        self.unstated, self.assumed = Findings(), Findings()

    def _default(self, supply: Supply, account: str, customer: Party) -> str | None:
        issuer, field = self._issuer, _FIELDS[supply][0]
        rule = _stated(issuer, supply)
        if issuer.country and customer.country not in (None, issuer.country):
            self.unstated.add(f"{field} of {{}}, since the issuer's does not hold abroad", account)
        elif issuer.country and rule is None:
            self.unstated.add(f"{' or '.join(_FIELDS[supply])} of the issuer, or of {{}}", account)
        if supply != "self_billed":
            return rule
        taxed = rule or customer.tax_percent or issuer.tax_percent
        if rate_of(taxed) and not customer.tax_id and (rule or not customer.tax_percent):
            self.assumed.add("energy bought from {} gets no tax, for want of a tax_id", account)
            return None
        if taxed and not rule:
            self.assumed.add(f"energy bought from {{}} is taxed at {taxed}%, for want of a {field}", account)
        return taxed

    def rule(self, supply: Supply, account: str, customer: Party) -> str | None:
        rule = _stated(customer, supply) or self._default(supply, account, customer)
        return f"{Decimal(rule).normalize():f}" if rule and is_percentage(rule) else rule
