"""Parses XML, with no entities and no namespaces."""

import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import at_line, shown

_DOCUMENTS = {
    "feed": "Green Button readings",
    "GL_MarketDocument": "ENTSO-E generation",
    "Publication_MarketDocument": "ENTSO-E day-ahead prices",
    "Balancing_MarketDocument": "ENTSO-E imbalance prices",
    "ReserveBid_MarketDocument": "reserve bids",
}


def parse_xml(text: str, *wanted: str) -> Element:
    """Returns the root, which must have one of the `wanted` tags."""
    try:
        root = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise Refusal("unsafe_xml", "it has a DOCTYPE, and XML is read with no entities: remove it") from None
    except ElementTree.ParseError as error:
        raise at_line(error.position[0], "broken_xml", f"this is not sound XML: {error}") from None
    except UnicodeError:
        raise Refusal("broken_xml", "this is not sound XML: it holds a character that XML cannot") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "Acknowledgement_MarketDocument":
        raise Refusal("no_rows", f"it is an answer with no data: {shown(text_of(root, 'Reason/text'))}")
    if root.tag not in wanted:
        held = _DOCUMENTS.get(root.tag) or f"XML of the unknown kind {shown(root.tag)}"
        expected = " or ".join(["a table", *(_DOCUMENTS[tag] for tag in wanted)])
        raise Refusal("unknown_format", f"it holds {held}, where {expected} is needed")
    note("format", _DOCUMENTS[root.tag])
    return root


def text_of(element: Element, *paths: str) -> str:
    """Returns the text at the first of `paths` that has any."""
    return next((text for path in paths if (text := (element.findtext(path) or "").strip())), "")


def required(element: Element, *paths: str) -> str:
    if text := text_of(element, *paths):
        return text
    raise Refusal("missing_field", f"a {element.tag} has no {paths[0]}")


def whole_number(text: str, what: str) -> int:
    if not re.fullmatch(r"-?\d{1,13}", text, re.ASCII):
        raise Refusal("not_a_number", f"the {what} {shown(text)} is not a whole number")
    return int(text)
