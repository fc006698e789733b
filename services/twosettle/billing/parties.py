"""Who issues statements and who gets them, as a finance office needs to see both."""

import re
from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field
from sqlalchemy import select

from twosettle.billing.tables import parties
from twosettle.core.model import Advice, Model, Name
from twosettle.core.signing import PLATFORM
from twosettle.core.typed_numbers import plain_number
from twosettle.runtime.transaction import Transaction

ISSUER = PLATFORM
DEFAULT_PAYMENT_DAYS = 14


def _checked_iban(text: str) -> str:
    iban = text.replace(" ", "").upper()
    if not re.fullmatch("[A-Z]{2}[0-9]{2}[A-Z0-9]{11,30}", iban):
        raise ValueError("an IBAN is two letters, two digits, and 11 to 30 letters or digits")
    if int("".join(str(int(each, 36)) for each in iban[4:] + iban[:4])) % 97 != 1:
        raise ValueError("its check digits do not fit: look for a typing error")
    return " ".join(re.findall(".{1,4}", iban))


def _as_percent(given: object) -> object:
    if isinstance(given, str):
        return plain_number(given.strip().removesuffix("%"))
    return str(given) if type(given) in (int, float) else given


Iban = Annotated[str, Field(max_length=60), AfterValidator(_checked_iban)]
Percent = Annotated[
    str,
    Field(pattern=r"^[0-9]{1,2}(\.[0-9]{1,4})?$"),
    Advice("write a percentage below 100, such as 21 or 7.7"),
    BeforeValidator(_as_percent),
]


class Party(Model):
    """The last three are the issuer's defaults, which a customer's own replace."""

    name: Name | None = Field(
        None, description="The legal name. For a customer, by default its registered one."
    )
    address: list[Name] | None = Field(None, max_length=6, description="Its lines.")
    tax_id: Name | None = Field(None, description="Such as a VAT number.")
    iban: Iban | None = Field(None, description="The account into which this party is paid.")
    bank: Name | None = Field(None, description="The bank's name and BIC, or an account that has no IBAN.")
    payment_days: int | None = Field(
        None,
        strict=True,
        ge=0,
        le=365,
        description=f"From issue to the due date. By default {DEFAULT_PAYMENT_DAYS}.",
    )
    tax_percent: Percent | None = Field(
        None, description="Added to the statement's total. By default, no tax."
    )
    tax_note: Name | None = Field(None, description="Printed beside the tax, such as: Reverse charge.")


def find_parties(tx: Transaction, accounts: Iterable[str]) -> dict[str, Party]:
    rows = tx.rows_in(select(parties), parties.c.account, accounts)
    return {row.account: Party.model_validate_json(row.details) for row in rows}


def find_party(tx: Transaction, account: str) -> Party:
    return find_parties(tx, [account]).get(account, Party())


def change_party(tx: Transaction, account: str, change: Party) -> Party:
    """Changes only the fields that are given. Null removes one."""
    given = change.model_dump(include=set(Party.model_fields), exclude_unset=True)
    party = find_party(tx, account).model_copy(update=given)
    tx.upsert(parties, [{"account": account, "details": party.model_dump_json(exclude_none=True)}])
    return party


def with_defaults(customer: Party, issuer: Party) -> Party:
    defaults = issuer.model_dump(include={"payment_days", "tax_percent", "tax_note"}, exclude_none=True)
    own = customer.model_dump(exclude_none=True)
    return Party(**{"payment_days": DEFAULT_PAYMENT_DAYS} | defaults | own)
