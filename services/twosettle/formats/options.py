"""What a reader may be told, where a file does not say it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.formats.faults import shown

_Text = Annotated[str, Field(min_length=1, max_length=500)]
PROFILE_NAME = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$"
Direction = Literal["export", "import", "net"]
PriceKind = Literal["real_time", "spot", "short", "long"]


class ReadOptions(Model):
    """Each field is also a command-line flag and a query parameter of an upload."""

    model_config = ConfigDict(populate_by_name=True)

    profile: _Text | None = Field(None, description="A provider's or your own saved options, or none.")
    timezone: _Text | None = Field(None, description="The zone of times with no offset, as Europe/Brussels.")
    unit: _Text | None = Field(
        None, description="Wh, kWh, MWh, GWh, W, kW, MW or GW, if the file gives none."
    )
    meter: Name | None = Field(None, description="The name to give to the file's one meter.")
    column: list[_Text] = Field([], description="A column of values to read. May be repeated.")
    time_column: list[_Text] = Field([], description="A column that dates the rows. May be repeated.")
    meter_column: list[_Text] = Field([], description="A column that names the meter. May be repeated.")
    ignore_column: list[_Text] = Field([], description="A column to leave out. May be repeated.")
    quality_column: list[_Text] = Field([], description="A column that marks estimates. May be repeated.")
    actual_mark: list[_Text] = Field(
        [], description="A mark of quality that means measured. May be repeated."
    )
    estimated_mark: list[_Text] = Field([], description="A mark that means estimated. May be repeated.")
    where: list[_Text] = Field([], description="Keep only the rows with COLUMN=VALUE. May be repeated.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a date such as 01/02/2024."
    )
    stamps: Literal["start", "end", "count"] | None = Field(
        None, description="Whether a row's time is its start or its end, or its hour a count from midnight."
    )
    interval_minutes: int | None = Field(
        None,
        ge=1,
        le=MAX_PERIOD_DAYS * 1440,
        description="The length of a row. If the file gives lengths, keep only rows of this length.",
    )
    until_next: bool = Field(False, description="Let each row reach to the next, as lengths vary.")
    off_clock: Literal["round", "keep"] | None = Field(
        None, description="What to do with times such as 10:15:07, at which no interval of the clock starts."
    )
    # A model cannot have a field named `register`.
    is_register: bool | None = Field(
        None, alias="register", description="Whether the values are running totals, whose rises are read."
    )
    direction: Direction | None = Field(
        None, description="Whether the energy was fed in, drawn, or is net: fed in less drawn."
    )
    kind: PriceKind | None = Field(None, description="The kind of price to read. By default, real_time.")
    by_node: bool = Field(False, description="Prices are by node: a column names it, or each has a column.")
    day_numbers: Literal["1900", "1904"] | None = Field(
        None, description="Times are a spreadsheet's day numbers, counted from this year."
    )
    repeated_hour: Literal["first", "second"] | None = Field(
        None, description="Which of the two autumn hours is meant, where the file cannot show it."
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    encoding: _Text | None = Field(None, description="The encoding of text with no mark, as cp1250.")
    sheet: _Text | None = Field(None, description="The sheet of a workbook to read.")
    member: _Text | None = Field(None, description="The one file of an archive to read.")
    section: int | None = Field(None, ge=1, description="Which of several tables in one file, from 1.")
    ignore_titles: bool = Field(False, description="Pass over the lines above and below the table.")
    allow_truncated: bool = Field(False, description="Read a file that may have been cut short.")

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True, by_alias=True, include=set(ReadOptions.model_fields))

    def over(self, others: "ReadOptions") -> "ReadOptions":
        """Returns these options, with the others where these are silent."""
        return ReadOptions.parse(others.given() | self.given())

    def answered(self, answer: Mapping[str, Any]) -> "ReadOptions":
        """Adds the answer to a question. An option that may be repeated keeps the values that it had."""
        given = self.given()
        for name, value in answer.items():
            if name in ReadOptions.model_fields and ReadOptions.model_fields[name].default == []:
                value = [*given.get(name, []), *(value if isinstance(value, list) else [value])]
            given[name] = value
        return ReadOptions.parse(given)

    def lasting(self) -> "ReadOptions":
        """Returns the options that hold for a provider's next file too, and so are worth saving."""
        of_one_file = ("meter", "member", "kind", "repeated_hour", "allow_truncated")
        return ReadOptions.parse(
            {name: value for name, value in self.given().items() if name not in of_one_file}
        )

    def filters(self) -> dict[str, set[str]]:
        """Returns the values allowed in each column, in lower case. Those of one column are alternatives."""
        allowed: dict[str, set[str]] = {}
        for text in self.where:
            name, equals, value = text.partition("=")
            if not equals or not name.strip():
                raise Refusal("invalid_option", f"it takes COLUMN=VALUE, not {shown(text)}", "--where")
            allowed.setdefault(name.strip().casefold(), set()).add(value.strip().casefold())
        return allowed
