"""Adds the invoices and their tax to each statement of a run, and collects what they lack."""

from collections.abc import Mapping, Sequence
from functools import partial

from twosettle.billing.charges import Charge, Subject
from twosettle.billing.e_invoice import missing_details
from twosettle.billing.invoices import draw_up_invoices
from twosettle.billing.models import Invoice, StatementDocument, StatementHeading
from twosettle.billing.parties import Party
from twosettle.billing.rounding import MinorUnit
from twosettle.billing.taxes import Findings, TaxRules, is_percentage
from twosettle.billing.unbilled import Unbilled
from twosettle.core.money import text_micros
from twosettle.errors import Refusal


class Invoicing:
    def __init__(self, issuer: Party, allows_incomplete: bool) -> None:
        self._issuer, self._taxes, self._missing = issuer, TaxRules(issuer), Findings()
        self._needs_e_invoices = bool(issuer.country) and not allows_incomplete

    @property
    def will_refuse(self) -> bool:
        return bool(self._taxes.unstated or (self._needs_e_invoices and self._missing))

    def _with_formats(self, statement: StatementDocument, invoice: Invoice) -> Invoice:
        missing = list(missing_details(statement, invoice))
        for detail in missing:
            self._missing.add(detail, statement.participant)
        return invoice if missing else invoice.model_copy(update={"formats": ["html", "xml"]})

    def with_invoices(
        self,
        statement: StatementDocument,
        customer: Party,
        charges: Mapping[Subject, Charge],
        due: Sequence[Unbilled],
        earlier: Sequence[StatementHeading],
    ) -> StatementDocument:
        account, unit = statement.participant, MinorUnit.of(statement.currency)
        tax_rule = partial(self._taxes.rule, account=account, customer=customer)
        invoices = draw_up_invoices(statement, charges, tax_rule, earlier)
        rules = {row.tax_rule for invoice in invoices for row in invoice.taxes}
        if len(rules) > 1 and any(each.kind == "adjustment" and not each.supply for each in due):
            self._taxes.assumed.add(
                "an adjustment of {} names no supply, and is taxed as energy sold", account
            )
        one_rule = rules.pop() if len(rules) == 1 else None
        tax = sum(text_micros(each.tax) for each in invoices)
        return statement.model_copy(
            update={
                "invoices": [self._with_formats(statement, each) for each in invoices],
                "tax_percent": one_rule if is_percentage(one_rule) else None,
                "tax": unit.text(tax),
                "total_with_tax": unit.text(text_micros(statement.total) + tax),
            }
        )

    def check(self) -> list[str]:
        """Refuses the run if it lacks a tax or a detail that it needs. Otherwise returns its warnings."""
        missing = "; ".join(self._missing)
        where = "`twosettle statement issuer` or `twosettle statement customer`"
        if self._taxes.unstated:
            reason = f"a tax is not stated. Give {'; '.join(self._taxes.unstated)}"
            raise Refusal("missing_details", f"{reason}. Use {where}")
        if missing and self._needs_e_invoices:
            remedy = f"Use {where}, or issue those without e-invoices (--incomplete)"
            raise Refusal("missing_details", f"the e-invoices need {missing}. {remedy}")
        lacking = [f"no e-invoice is written without {missing}"] if missing else []
        return [*self._taxes.assumed, *lacking]
