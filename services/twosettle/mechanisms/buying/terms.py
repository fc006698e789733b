"""What the terms of the penalty forms share."""

from typing import Annotated

from twosettle.core.model import number

PenaltyCap = Annotated[float, *number(ge=1, le=1e6)]
