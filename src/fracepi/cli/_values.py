"""The types of the options' values."""

import math
from typing import Any

import click


def number_or_text(text: str) -> float | str:
    """The finite number that `text` spells, or else the text, which may be an expression."""
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        return text
    return number if math.isfinite(number) else text


def _number(text: str) -> float:
    number = number_or_text(text)
    if isinstance(number, str):
        hint = " Write decimals with a point." if "," in text else ""
        raise ValueError(f"`{text}` is not a finite number.{hint}")
    return number


def _numbers(text: str) -> list[float]:
    if not text.strip(", "):
        raise ValueError("Give numbers with commas between them, such as 1,10,40.")
    return [_number(part) for part in text.split(",") if part.strip()]


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise ValueError(f"`{text}` is not NAME=VALUE. Put `=` between the two, with no spaces around it.")
    return name.strip(), value.strip()


class _Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only in later versions of click
    def __init__(self, name: str, parse: Any) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


NUMBER = _Parsed("number", _number)
NUMBERS = _Parsed("a,b,...", _numbers)
PAIR = _Parsed("name=value", _pair)
