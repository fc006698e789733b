"""Draws up a statement's invoices: one for what the issuer supplied, and a self-billed one for the rest."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from twosettle.billing.charges import Charge, Subject
from twosettle.billing.models import Invoice, InvoiceLine, InvoiceTax, StatementHeading
from twosettle.billing.rounding import MinorUnit, price_text
from twosettle.billing.taxes import rate_of
from twosettle.core.money import micros_text, text_micros
from twosettle.events.ledger import Supply

_WORDS = {
    "energy": "Energy",
    "imbalance": "Imbalance",
    "award": "Day-ahead awards",
    "fee": "Fees on awards",
    "metered_fee": "Fees on metered energy",
    "adjustment": "Adjustment",
}


def invoice_id(statement: str, place: int) -> str:
    return f"{statement}-{place + 1}"


def _rounded(charges: Mapping[Subject, Charge], statement: StatementHeading) -> dict[Subject, int]:
    """Rounds the charges so that the fees, the adjustments and the energy each add up to the statement's."""
    unit, fee, adjustment = MinorUnit.of(statement.currency), statement.fee, statement.adjustment
    subtotals = {"fee": text_micros(fee), "adjustment": text_micros(adjustment)}
    subtotals["energy"] = text_micros(statement.total) - sum(subtotals.values())
    groups = defaultdict(list)
    for subject in sorted(charges, key=lambda subject: -abs(charges[subject].micros)):
        is_adjustment, is_fee = subject.purpose.measure == "adjustment", subject.purpose.supply == "fees"
        groups["adjustment" if is_adjustment else "fee" if is_fee else "energy"].append(subject)
    rounded: dict[Subject, int] = {}
    for kind, subjects in groups.items():
        exact = [charges[subject].micros for subject in subjects]
        # The statement rounds three kinds of energy apart, which can leave a unit for the largest to take.
        shares = unit.apportion(unit.total(sum(exact), subtotals[kind] - sum(exact)), exact)
        shares[0] += subtotals[kind] - sum(shares)
        rounded.update(zip(subjects, shares, strict=True))
    return rounded


def _line(subject: Subject, charge: Charge, amount: str, tax_rule: str | None) -> InvoiceLine:
    earlier = ", earlier periods" if subject.late else ""
    return InvoiceLine(
        supply=subject.purpose.supply,
        description=f"{_WORDS[subject.purpose.measure]}: {subject.name}{earlier}",
        first_day=charge.first_day,
        last_day=charge.last_day,
        mwh=micros_text(charge.wh) if charge.wh else None,
        price=price_text(charge.micros, charge.wh),
        amount=amount,
        tax_rule=tax_rule,
    )


def _corrected(
    lines: Sequence[InvoiceLine], statement: StatementHeading, earlier: Sequence[StatementHeading]
) -> list[str]:
    """Names the earlier invoices of the same supplies, for the days that these lines reach back to."""
    late = [line for line in lines if line.first_day < statement.first_day and line.supply != "none"]
    return [
        invoice.id
        for before in earlier
        for invoice in before.invoices
        if any(
            line.first_day <= before.last_day
            and line.last_day >= before.first_day
            and any(other.supply == line.supply for other in invoice.lines)
            for line in late
        )
    ]


def _invoice(id: str, lines: list[InvoiceLine], unit: MinorUnit, corrects: list[str]) -> Invoice:
    taxable: dict[str | None, int] = defaultdict(int)
    for line in lines:
        taxable[line.tax_rule] += text_micros(line.amount)
    taxes = {rule: unit.nearest(micros * rate_of(rule)) for rule, micros in taxable.items()}
    total, tax, self_billed = sum(taxable.values()), sum(taxes.values()), lines[0].supply == "self_billed"
    supplier_pays = total + tax < 0 if self_billed else total + tax > 0
    return Invoice(
        id=id,
        type="credit_note" if supplier_pays else "invoice",
        self_billed=self_billed,
        corrects=corrects,
        lines=lines,
        taxes=[
            InvoiceTax(tax_rule=rule, taxable=unit.text(micros), tax=unit.text(taxes[rule]))
            for rule, micros in taxable.items()
        ],
        total=unit.text(total),
        tax=unit.text(tax),
        total_with_tax=unit.text(total + tax),
        payable=unit.text(total + tax),
        formats=["html"],
    )


def _set_off(invoices: Sequence[Invoice], owed: int, unit: MinorUnit) -> list[Invoice]:
    """Shares what the statement comes to among the invoices that go the same way. The rest is set off."""
    shared = []
    for invoice in invoices:
        own = text_micros(invoice.total_with_tax)
        payable = min(own, owed, key=abs) if own * owed > 0 else 0
        owed -= payable
        shared.append(invoice.model_copy(update={"payable": unit.text(payable)}))
    return shared


def draw_up_invoices(
    statement: StatementHeading,
    charges: Mapping[Subject, Charge],
    tax_rule: Callable[[Supply], str | None],
    earlier: Sequence[StatementHeading],
) -> list[Invoice]:
    """Draws up the invoices of a statement whose tax is still to be added. `earlier` are those that stand."""
    unit, rounded = MinorUnit.of(statement.currency), _rounded(charges, statement)
    billed = {subject.purpose.supply for subject, micros in rounded.items() if micros} - {"none"}
    order = list(_WORDS)
    groups = defaultdict(list)
    for subject in sorted(
        rounded, key=lambda each: (each.late, order.index(each.purpose.measure), each.name)
    ):
        supply, charge = subject.purpose.supply, charges[subject]
        if supply in billed and (rounded[subject] or charge.wh):
            line = _line(subject, charge, unit.text(rounded[subject]), tax_rule(supply))
            # EN 16931 lets nothing else stand on an invoice for what is outside the scope of tax.
            groups[supply != "self_billed", line.tax_rule == "outside_scope"].append(line)
    invoices = [
        _invoice(invoice_id(statement.id, place), lines, unit, _corrected(lines, statement, earlier))
        for place, (_, lines) in enumerate(sorted(groups.items()))
    ]
    owed = text_micros(statement.total) + sum(text_micros(each.tax) for each in invoices)
    return _set_off(invoices, owed, unit)
