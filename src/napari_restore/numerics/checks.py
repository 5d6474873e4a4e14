"""Checks of single values, with messages that name the argument and the cure."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np


def number(name: str, value: object, minimum: float | None = 0, maximum: float | None = None) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    amount = float(value)
    if not math.isfinite(amount):
        raise ValueError(f"{name} must be finite, not {amount}.")
    if minimum is not None and amount < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, not {amount:g}.")
    if maximum is not None and amount > maximum:
        raise ValueError(f"{name} must be at most {maximum:g}, not {amount:g}.")
    return amount


def positive(name: str, value: object) -> float:
    amount = number(name, value, minimum=None)
    if amount <= 0:
        raise ValueError(f"{name} must be above 0, not {amount:g}.")
    return amount


def whole(name: str, value: object, minimum: float | None = 0, maximum: float | None = None) -> int:
    if isinstance(value, Real) and not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    return int(number(name, value, minimum, maximum))


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value
