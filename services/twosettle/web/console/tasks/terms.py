"""The boxes for a mechanism's terms, as an operator of a running market states them."""

from dataclasses import replace

from twosettle import mechanisms
from twosettle.registry.derating import Derating
from twosettle.web.console.forms.shapes import Shape, shape_of

_SELDOM = ("max_bid_", "time_limit_", "work_")
_NETWORK = Shape("json", "network", help="A stored grid’s digest, or else the lines.")


def terms_shape(mechanism: str, required: bool = True) -> Shape:
    model = mechanisms.find(mechanism).terms_model
    shape = shape_of(model).named("terms", required).without("periods")
    if "periods" not in model.model_fields:
        shape = shape.without("hours")
    if "network" in model.model_fields:
        derated = replace(shape_of(list[Derating]), name="derated", title="Derated lines")
        shape = shape.having(_NETWORK, derated)
    return shape.folding(*(part.name for part in shape.parts if not part.name.startswith(_SELDOM)))
