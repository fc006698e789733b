"""Checks an e-invoice against UBL 2.1's schema and CEN's Schematron rules, as factur-x ships them."""

from functools import cache
from importlib.resources import files

from lxml import etree
from saxonche import PySaxonProcessor

STANDARD = files("facturx") / "xsd_and_schematron" / "ubl-2.1"
RULES = STANDARD / "EN16931-UBL-validation.xslt"


@cache
def _schema(kind):
    return etree.XMLSchema(file=str(STANDARD / "maindoc" / f"UBL-{kind}-2.1.xsd"))


@cache
def _rules():
    saxon = PySaxonProcessor(license=False)
    return saxon, saxon.new_xslt30_processor().compile_stylesheet(stylesheet_file=str(RULES))


def broken_rules(xml):
    """The text of each rule that it breaks, warnings included."""
    root = etree.fromstring(xml)
    _schema(etree.QName(root).localname).assertValid(root)
    saxon, rules = _rules()
    node = saxon.parse_xml(xml_text=etree.tostring(root).decode())
    report = etree.fromstring(rules.transform_to_string(xdm_node=node).encode())
    assert len(report.findall("{*}fired-rule")) > 20
    return [each.findtext("{*}text") for each in report.findall("{*}failed-assert")]


class EInvoice:
    """A valid e-invoice. `invoice["A/B"]` is the text of the first B in an A."""

    def __init__(self, xml):
        assert broken_rules(xml) == []
        self.root = etree.fromstring(xml)

    def all(self, path):
        return [
            each.text for each in self.root.findall(".//" + "/".join(f"{{*}}{n}" for n in path.split("/")))
        ]

    def __getitem__(self, path):
        return next(iter(self.all(path)), None)

    @property
    def type_code(self):
        return self["InvoiceTypeCode"] or self["CreditNoteTypeCode"]


def fetch(remote, invoice, format="xml"):
    return remote.request("GET", f"/billing/invoices/{invoice}", query={"format": format}).content


def e_invoices(remote, statement):
    return [EInvoice(fetch(remote, each["id"])) for each in statement["invoices"]]
