"""Who issues statements and who gets them, as a finance office needs to see both."""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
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


def _as_tax(given: object) -> object:
    if isinstance(given, str) and given.strip()[:1].isalpha():
        return re.sub("[ -]", "_", given.strip().lower())
    return _as_percent(given)


@cache
def country_codes() -> frozenset[str]:
    """Returns the codes of ISO 3166-1, which the time zone database lists."""
    lines = files("tzdata.zoneinfo").joinpath("iso3166.tab").read_text("utf-8").splitlines()
    return frozenset(line[:2] for line in lines if not line.startswith("#"))


def _checked_country(text: str) -> str:
    if (code := text.strip().upper()) not in country_codes():
        raise ValueError("write a country as its two letters of ISO 3166, such as DK, GB or GR")
    return code


Country = Annotated[str, AfterValidator(_checked_country)]
Iban = Annotated[str, Field(max_length=60), AfterValidator(_checked_iban)]
Percent = Annotated[
    str,
    Field(pattern=r"^[0-9]{1,2}(\.[0-9]{1,4})?$"),
    Advice("write a percentage below 100, such as 21 or 7.7"),
    BeforeValidator(_as_percent),
]
Tax = Annotated[
    str,
    Field(pattern=r"^([0-9]{1,2}(\.[0-9]{1,4})?|reverse_charge|exempt|zero_rated|outside_scope)$"),
    Advice("write a percentage below 100, or reverse_charge, exempt, zero_rated or outside_scope"),
    BeforeValidator(_as_tax),
]


class Party(Model):
    """The days to pay and the taxes are the issuer's defaults, which a customer's own replace."""

    name: Name | None = Field(
        None, description="The legal name. For a customer, by default its registered one."
    )
    address: list[Name] | None = Field(None, max_length=6, description="Its lines.")
    postcode: Name | None = None
    city: Name | None = None
    country: Country | None = Field(None, description="Such as DK. The issuer's turns e-invoices on.")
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
        None, description="The rate on what the issuer supplies. By default, no tax."
    )
    energy_tax: Tax | None = Field(
        None,
        description="On energy sold to the customer, in place of that rate: such as 5 or reverse_charge.",
    )
    fee_tax: Tax | None = Field(None, description="On fees, in place of that rate.")
    self_billed_tax: Tax | None = Field(
        None,
        description="On energy bought from the customer: "
        "a percentage, reverse_charge, exempt, zero_rated or outside_scope.",
    )
    tax_note: Name | None = Field(None, description="Printed beside the tax, such as: Reverse charge.")

    @property
    def vat_number(self) -> str | None:
        """Gives the tax id if it starts with a country, as a VAT number does. EL is Greece."""
        compact = re.sub(r"[\s.-]", "", self.tax_id or "").upper()
        return compact if compact[:2] in country_codes() or compact[:2] in ("EL", "XI") else None


def tax_id_warning(whose: str, party: Party) -> str | None:
    """Warns of a VAT number whose check digits do not fit. No register is asked."""
    # The library loads slowly, and most commands never need it.
    from stdnum import exceptions, vatin

    try:
        if party.vat_number:
            vatin.validate(party.vat_number)
    except exceptions.InvalidComponent:
        # The library has no rule for that country.
        return None
    except exceptions.ValidationError:
        return f"the tax id of {whose}, {party.tax_id}, is no valid VAT number: look for a typing error"
    return None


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
