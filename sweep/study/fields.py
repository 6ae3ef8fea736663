"""The kinds of value in a study file, and pydantic's complaints in a user's words."""

import math
import numbers
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
import pydantic
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator

from sweep.errors import StudyError, did_you_mean
from sweep.model.names import declared
from sweep.model.parser import constant


def _number(value: Any) -> float:
    if isinstance(value, str):
        return constant(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        several = " Several values go in [sweep]." if isinstance(value, list | dict) else ""
        raise ValueError(f'expected a number, such as 0.5 or "8/3", not {value!r:.60}.{several}')
    if not -1e308 <= value <= 1e308:  # type: ignore[operator]
        raise ValueError("it must be finite. Give an ordinary number.")
    return float(value)


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"it is {value:g}. Give a number above 0.")
    return value


def _whole(value: Any) -> int:
    number = _number(value)
    if number != math.floor(number):
        raise ValueError(f"it is {number:g}. Give a whole number.")
    return int(number)


def interval(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected two numbers, [low, high], not {value!r:.60}.")
    low, high = map(_number, value)
    if not 0 < high - low < math.inf:
        raise ValueError(
            f"the range from {low:g} to {high:g} is empty. Give [low, high], with low < high."
        )
    return low, high


def _formula(value: Any) -> str:
    return value if isinstance(value, str) else repr(_number(value))


def _start(value: Any) -> float | str:
    """Text that is no constant may still be an expression in the study's names."""
    try:
        return _number(value)
    except StudyError:
        if not isinstance(value, str) or not any(letter.isalpha() for letter in value):
            raise
        return value


def _by_name(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    named: dict[str, Any] = {}
    for key, value in table.items():
        name = declared(str(key))
        if name in named:
            raise ValueError(f"'{key}' is another spelling of '{name}', which is given. Keep one.")
        named[name] = value
    return named


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


_Value = TypeVar("_Value")
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, AfterValidator(_positive)]
Whole = Annotated[int, BeforeValidator(_whole)]
Interval = Annotated[tuple[float, float], BeforeValidator(interval)]
Formula = Annotated[str, BeforeValidator(_formula)]
Start = Annotated[float | str, BeforeValidator(_start)]
Name = Annotated[str, AfterValidator(declared)]
ByName = Annotated[dict[str, _Value], BeforeValidator(_by_name)]
Several = Annotated[list[_Value], BeforeValidator(_as_list)]
Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


def lowered(table: Mapping[Any, Any]) -> dict[str, Any]:
    """The table with its option names in lower case."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower()
        if name in result:
            raise StudyError(f"'{name}' is given twice, in different letter case. Keep one.")
        result[name] = value
    return result


class Table(pydantic.BaseModel):
    """A table of options. Their names may be in any letter case; unknown ones are refused."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_options(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        options = lowered(table)
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in options:
            if key not in known:
                raise StudyError(f"unknown key. {cls._advice(key, known)}", key[:80])
        return options

    @classmethod
    def _advice(cls, key: str, known: list[str]) -> str:
        for name, field in cls.model_fields.items():
            for kind in typing.get_args(field.annotation):
                if key in getattr(kind, "model_fields", ()) and key not in (
                    "variable",
                    "parameter",
                ):
                    return f"Did you mean to put it under [{name}]?"
        if key in ("model", "title", "forcing_period"):
            return "Did you mean to put it at the top of the study, above the first [table]?"
        return did_you_mean(key, known)


class Span(Table):
    model_config = pydantic.ConfigDict(serialize_by_alias=True)

    start: Number = pydantic.Field(alias="from")
    to: Number
    scale: Annotated[Literal["linear", "log"], Word] = "linear"

    @pydantic.model_validator(mode="after")
    def _not_empty(self) -> Self:
        interval([self.start, self.to])
        if self.scale == "log" and self.start <= 0:
            raise StudyError("a log scale cannot reach 0 or below. Start above 0.", "from")
        return self

    @classmethod
    def between(cls, ends: Any) -> Self:
        return cls.model_validate(dict(zip(("from", "to"), interval(ends), strict=True)))

    def at(self, share: Any) -> NDArray[np.float64]:
        if self.scale == "log":
            return np.asarray(self.start * (self.to / self.start) ** share)
        return np.asarray(self.start + (self.to - self.start) * share)


_Table = TypeVar("_Table", bound=Table)
_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "list_type": "a list",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def validated(schema: type[_Table], data: Any, within: str = "") -> _Table:
    """``data`` as a ``schema``, or a `StudyError` for the first thing that is wrong."""
    try:
        return schema.model_validate(data)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
    place, context, given = [within, *map(str, first["loc"])], first.get("ctx", {}), first["input"]
    cause = context.get("error")
    if isinstance(cause, StudyError):
        place.append(cause.key)
        problem = cause.problem
    elif cause:
        problem = str(cause)
    elif first["type"] == "missing":
        problem = "it is missing. Give it a value."
    elif first["type"] == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        problem = f"{given!r:.60} is not a choice. {did_you_mean(str(given), choices)}"
    elif first["type"] in _EXPECTED:
        problem = f"expected {_EXPECTED[first['type']]}, not {given!r:.60}."
    else:
        problem = f"it is {given!r:.60}, but {first['msg'].replace('Input', 'it')}."
    raise StudyError(problem, ".".join(filter(None, place)))
