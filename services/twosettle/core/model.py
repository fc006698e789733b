"""The strict base of every pydantic model that users fill in, and its number types."""

from dataclasses import dataclass
from typing import Annotated, Any, NoReturn, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetCoreSchemaHandler, ValidationError
from pydantic_core import CoreSchema, core_schema

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.errors import Refusal


class Model(BaseModel):
    """A model that is frozen, and refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, data: object, field: str = "") -> Self:
        """Validates `data`, or raises a `Refusal` that names the fault, inside `field` if given."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise Refusal.from_validation(error).under(field) from None
        except Refusal as refusal:
            raise refusal.under(field) from None


def build_models_on_first_use() -> None:
    """Spares a short command the validators of the many models that it imports and never uses."""
    Model.model_config["defer_build"] = True


def fault(reason: str, *location: str | int) -> NoReturn:
    """Fails a model's validator at one of its fields. Pydantic adds the path to the model itself."""
    raise ValidationError.from_exception_data(
        "fault", [{"type": "value_error", "loc": location, "input": None, "ctx": {"error": reason}}]
    )


@dataclass(frozen=True)
class Advice:
    """Metadata for a text with a pattern: what to tell a person who breaks it, in place of the pattern."""

    text: str

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.custom_error_schema(handler(source), "wrong_form", custom_error_message=self.text)


class _NumberOrDecimalText:
    """Lets a float be written `12.5` or `"12.5"`, but not `true`, which pydantic would read as 1."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        written = core_schema.union_schema(
            [
                core_schema.float_schema(strict=True, allow_inf_nan=True),
                core_schema.str_schema(strict=True, pattern=r"^-?[0-9]+(\.[0-9]+)?$", max_length=40),
            ],
            mode="left_to_right",
            custom_error_type="float_type",
        )
        return core_schema.chain_schema([written, handler(source)])


def number(**bounds: Any) -> Any:
    """Returns metadata for `Annotated[float, *number(ge=0)]`: a finite number within `bounds`."""
    return Field(allow_inf_nan=False, **bounds), _NumberOrDecimalText()


Price = Annotated[float, *number(ge=-MAX_PRICE, le=MAX_PRICE)]
NonNegativePrice = Annotated[float, *number(ge=0, le=MAX_PRICE)]
Quantity = Annotated[float, *number(ge=0, le=MAX_MWH)]
PositiveQuantity = Annotated[float, *number(gt=0, le=MAX_MWH)]
SignedQuantity = Annotated[float, *number(ge=-MAX_MWH, le=MAX_MWH)]
Probability = Annotated[float, *number(ge=0, le=1)]
WholeQuantity = Annotated[PositiveQuantity, AfterValidator(lambda mwh: round(mwh, 6))]
"""A quantity that is rounded to whole Wh, so that float noise counts for nothing. It may become 0."""
Name = Annotated[
    str,
    Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$"),
    Advice("write one line of text, of 1 to 200 characters"),
]
