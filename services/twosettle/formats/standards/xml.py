"""XML with no entities and no namespaces."""

import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, shown
from twosettle.formats.text import encoding_of

# The tree takes some ten times the memory of the text.
MAX_XML_BYTES = MAX_UPLOAD_BYTES

_DECLARED = re.compile(
    rb"""\s*<\?xml[^>]{0,100}encoding=["']((?!utf-?(?:16|32))[\w-]{1,30})""", re.IGNORECASE
)


def parse_xml(data: bytes, encoding: str | None) -> Element:
    if len(data) > MAX_XML_BYTES:
        raise Refusal(
            "too_large", f"an XML document is at most {MAX_XML_BYTES // 2**20} MiB: send it in parts"
        )
    declared = _DECLARED.match(data)
    text = data.decode(encoding_of(data, encoding or (declared[1].decode() if declared else None)))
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
    return root


def text_of(element: Element, *paths: str) -> str:
    """The text at the first of `paths` that has any."""
    return next((text for path in paths if (text := (element.findtext(path) or "").strip())), "")


def required(element: Element, *paths: str) -> str:
    if text := text_of(element, *paths):
        return text
    raise Refusal("missing_field", f"a {element.tag} has no {paths[0]}")


def whole_number(text: str, what: str) -> int:
    if not re.fullmatch(r"-?\d{1,13}", text, re.ASCII):
        raise Refusal("not_a_number", f"the {what} {shown(text)} is not a whole number")
    return int(text)
