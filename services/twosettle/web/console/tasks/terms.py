"""The boxes for a mechanism's terms, as an operator of a running market states them."""

from dataclasses import replace

from twosettle import mechanisms
from twosettle.registry.derating import Derating
from twosettle.web.console.forms.shapes import Shape, shape_of

_SELDOM = ("max_bid", "max_block", "max_work", "time_limit")
_NETWORK = Shape("json", "network", help="The digest of a stored grid, or else its lines.")


def terms_shape(mechanism: str, required: bool = True) -> Shape:
    model = mechanisms.find(mechanism).terms_model
    shape = shape_of(model).named("terms", required).without("periods", "contracts")
    if "periods" not in model.model_fields:
        shape = shape.without("hours")
    if "network" in model.model_fields:
        derated = replace(shape_of(list[Derating]), name="derated", title="Derated lines")
        shape = shape.having(_NETWORK, derated)
    shape = shape.ordered(lambda part: (not part.required, part.kind in ("json", "rows", "group", "union")))
    return shape.folding(*(part.name for part in shape.parts if not part.name.startswith(_SELDOM)))
