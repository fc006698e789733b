"""`twosettle statement issuer`, `customer` and `overdue`."""

from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import answer_of
from twosettle.cli.output import AsJson, print_table, show
from twosettle.core.remote import Remote

app = typer.Typer()
statement = group(app, "statement", "Issue and read statements.")
Name = Annotated[str | None, typer.Option(help="The legal name.")]
Address = Annotated[list[str] | None, typer.Option(metavar="LINE", help="Give it once for each line.")]
Country = Annotated[str | None, typer.Option(help="Such as DK. The issuer's turns e-invoices on.")]
TaxId = Annotated[str | None, typer.Option(help="Such as a VAT number.")]
Iban = Annotated[str | None, typer.Option(help="The account into which this party is paid.")]
Bank = Annotated[str | None, typer.Option(help="The bank's name and BIC, or an account that has no IBAN.")]
PaymentDays = Annotated[str | None, typer.Option(metavar="DAYS", help="From issue to the due date.")]
TaxPercent = Annotated[str | None, typer.Option(help="The rate on what you supply: energy and fees.")]
EnergyTax = Annotated[
    str | None, typer.Option(metavar="TAX", help="On energy that you sell, in place of --tax-percent.")
]
FeeTax = Annotated[str | None, typer.Option(metavar="TAX", help="On fees, in place of --tax-percent.")]
SelfBilledTax = Annotated[
    str | None,
    typer.Option(
        metavar="TAX",
        help="On energy that you buy: a percentage, reverse_charge, exempt, zero_rated or outside_scope.",
    ),
]
TaxNote = Annotated[
    str | None, typer.Option(help="Printed beside the tax, such as the reason for an exemption.")
]


def _change(remote: Remote, path: str, as_json: bool, **flags: Any) -> None:
    given = {
        name: None if value in ("", [""]) else value for name, value in flags.items() if value is not None
    }
    if (days := given.get("payment_days")) and days.isdecimal():
        given["payment_days"] = int(days)
    party = answer_of(remote.order("PATCH", path, given)) if given else remote.get(path)
    if as_json:
        show([party], as_json)
    else:
        print_table(("field", "value"), ((name.replace("_", " "), value) for name, value in party.items()))


@statement.command()
@connected
def issuer(
    remote: Remote,
    name: Name = None,
    address: Address = None,
    postcode: str | None = None,
    city: str | None = None,
    country: Country = None,
    tax_id: TaxId = None,
    iban: Iban = None,
    bank: Bank = None,
    payment_days: PaymentDays = None,
    tax_percent: TaxPercent = None,
    energy_tax: EnergyTax = None,
    fee_tax: FeeTax = None,
    self_billed_tax: SelfBilledTax = None,
    tax_note: TaxNote = None,
    as_json: AsJson = False,
) -> None:
    """Show or change your own details on statements, and the default terms. An empty value removes one."""
    details = {"name": name, "address": address, "postcode": postcode, "city": city, "country": country}
    terms = {"iban": iban, "bank": bank, "payment_days": payment_days, "tax_id": tax_id, "tax_note": tax_note}
    taxes = {"energy_tax": energy_tax, "fee_tax": fee_tax, "self_billed_tax": self_billed_tax}
    _change(remote, "/billing/issuer", as_json, tax_percent=tax_percent, **details, **terms, **taxes)


@statement.command()
@connected
def customer(
    remote: Remote,
    participant: str,
    name: Name = None,
    address: Address = None,
    postcode: str | None = None,
    city: str | None = None,
    country: Country = None,
    tax_id: TaxId = None,
    iban: Iban = None,
    bank: Bank = None,
    payment_days: PaymentDays = None,
    tax_percent: TaxPercent = None,
    energy_tax: EnergyTax = None,
    fee_tax: FeeTax = None,
    self_billed_tax: SelfBilledTax = None,
    tax_note: TaxNote = None,
    as_json: AsJson = False,
) -> None:
    """Show or change a participant's details on statements, and its own terms. An empty value removes one."""
    details = {"name": name, "address": address, "postcode": postcode, "city": city, "country": country}
    terms = {"iban": iban, "bank": bank, "payment_days": payment_days, "tax_id": tax_id, "tax_note": tax_note}
    taxes = {"energy_tax": energy_tax, "fee_tax": fee_tax, "self_billed_tax": self_billed_tax}
    path = f"/billing/customers/{quote(participant, safe='', errors='replace')}"
    _change(remote, path, as_json, tax_percent=tax_percent, **details, **terms, **taxes)


@statement.command()
@connected
def overdue(
    remote: Remote,
    participant: str | None = None,
    on: Annotated[str | None, typer.Option(metavar="DATE", help="The day to count ages to.")] = None,
    as_json: AsJson = False,
) -> None:
    """What is outstanding, by days past the due date. Negative is owed by the participant."""
    show(remote.get("/billing/overdue", participant=participant, on=on), as_json)
