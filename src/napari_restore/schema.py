"""The one schema for task settings, solver parameters, recipes and command-line flags.

A field's annotation and limits are declared once, with `setting`. Pydantic checks a value against them, and
its complaint is reworded to name the argument and the cure.
"""

import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import cache
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np
import pydantic

Cached = TypeVar("Cached")

_EXPECTED = {"float_type": "a number", "int_type": "a whole number", "bool_type": "True or False"}
_EXPECTED |= {"string_type": "a name", "list_type": "a list of values"}
_LIMITS = {
    "finite_number": "finite",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than_equal": "at most {le:g}",
}


def _cached_by_class(function: Callable[[Any], Cached]) -> Callable[[Any], Cached]:
    return cache(function)  # Its own annotation does not admit classes as keys.


class Limits(NamedTuple):
    minimum: float | None = 0
    maximum: float | None = None
    choices: tuple[str, ...] | None = None
    positive: bool = False


class FieldType(NamedTuple):
    """What an annotation such as ``float | list[float] | None`` allows."""

    item: Any
    single: bool
    several: bool

    @staticmethod
    @_cached_by_class
    def of(annotation: Any) -> "FieldType":
        options = (annotation,) if typing.get_origin(annotation) is list else typing.get_args(annotation)
        first, *_ = options = options or (annotation,)
        several = any(typing.get_origin(option) is list for option in options)
        return FieldType((*typing.get_args(first), first)[0], not typing.get_args(first), several)


def setting(
    default: Any = MISSING,
    label: str = "",
    help: str = "",
    *,
    unit: int = 0,
    check: Callable[[str, Any], Any] | None = None,
    key: str | None = None,
    resizes: bool = False,
    optional_step: bool = False,
    form: Literal["plain", "levels", "psf"] = "plain",
    of_image: bool = False,
    renews: tuple[str, ...] | Literal["all"] | None = None,
    agrees: Callable[[Any, Mapping[str, Any]], bool] | None = None,
    **limits: Any,
) -> Any:
    """Declare a field, with `Limits`. ``unit`` is the power of the image's unit that its value carries.

    ``check`` replaces the check of type and limits. ``key`` is the name in files, if that is another.
    ``resizes`` marks a setting that changes the result's shape.
    ``optional_step`` marks an estimate that turns a step on: a reused recipe without it skips that step.
    ``form`` is what a command takes for it. "levels" are one number, one for each channel, or a map: an
    array, which like a mask is data and is not stored. A "psf" is an array that is stored.
    ``of_image`` marks what describes the image: a file brings its own, and all steps of a chain share it.
    ``renews`` names the chosen values that ``reuse`` drops when the setting has changed. Unless it is None,
    a stored number of iterations goes too. ``agrees`` takes the task and a recipe's chosen values, and is
    False if no run with this setting could have chosen them, as after an edit of the file.
    """
    rule = Limits(**limits)
    metadata = {"label": label, "help": help, "unit": unit, "check": check, "key": key, "limits": rule}
    metadata |= {"resizes": resizes, "optional_step": optional_step, "form": form, "of_image": of_image}
    return field(default=default, metadata=metadata | {"renews": renews, "agrees": agrees} | rule._asdict())


@cache
def _adapter(item: Any, as_list: bool, limits: Limits) -> pydantic.TypeAdapter[Any]:
    if limits.choices:
        item = Literal[*limits.choices]
    elif item in (int, float):
        lowest: dict[str, Any] = {"gt": 0} if limits.positive else {"ge": limits.minimum}
        finite: dict[str, Any] = {"allow_inf_nan": False} if item is float else {}
        item = Annotated[item, pydantic.Field(le=limits.maximum, **lowest, **finite)]
    return pydantic.TypeAdapter(list[item] if as_list else item)


def _plain(value: Any, item: Any) -> Any:
    """NumPy values and tuples as Python's numbers and lists, and 3.0 as 3 where that must be whole."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(part, item) for part in value]
    if isinstance(value, Real) and not isinstance(value, int):
        return int(float(value)) if item is int and float(value).is_integer() else float(value)
    return value


def checked(name: str, value: Any, annotation: Any, **limits: Any) -> Any:
    """``value`` as plain data of that type. Raises TypeError or ValueError, naming it."""
    return _checked(name, value, FieldType.of(annotation), Limits(**limits))


def from_text(text: str) -> float | str:
    """Typed text as a number if it is one, for the checks to judge."""
    try:
        return float(text)
    except ValueError:
        return text


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    return str(checked(name, value, str, choices=tuple(dict.fromkeys(choices))))


def _checked(name: str, value: Any, kind: FieldType, limits: Limits) -> Any:
    value = _plain(value, kind.item)
    as_list = kind.several and (isinstance(value, list) or not kind.single)
    try:
        return _adapter(kind.item, as_list, limits).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
    code, found = fault["type"], fault["input"]
    if limits.choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, limits.choices))}, not {found!r}.")
    if code in _LIMITS:
        raise ValueError(f"{name} must be {_LIMITS[code].format(**fault.get('ctx', {}))}, not {found:g}.")
    is_fraction = code == "int_type" and isinstance(found, float)
    raise (ValueError if is_fraction else TypeError)(f"{name} must be {_EXPECTED[code]}, not {found!r}.")


@_cached_by_class
def fields_by_key(schema: Any) -> Mapping[str, Field[Any]]:
    return {item.metadata.get("key") or item.name: item for item in fields(schema) if item.metadata}


def keys_where(schema: Any, **rule: Any) -> list[str]:
    """The fields that were declared with these values."""
    return [key for key, item in fields_by_key(schema).items() if rule.items() <= item.metadata.items()]


@dataclass(frozen=True, kw_only=True, eq=False)
class Schema:
    """A frozen dataclass whose fields are checked, and made plain, on construction."""

    prefix: ClassVar[str] = ""  # of a field's name in messages

    def __post_init__(self) -> None:
        for key, item in fields_by_key(type(self)).items():
            if (value := getattr(self, item.name)) is not item.default:
                object.__setattr__(self, item.name, self.checked_field(key, value))

    @classmethod
    def checked_field(cls, key: str, value: Any) -> Any:
        item, name = fields_by_key(cls)[key], cls.prefix.format(cls=cls) + key
        if value is None and item.default is None:
            return None
        if check := item.metadata["check"]:
            return check(name, value)
        return _checked(name, value, FieldType.of(item.type), item.metadata["limits"])

    @classmethod
    def arguments(cls, mapping: Mapping[str, Any], description: str) -> dict[str, Any]:
        """Checked keyword arguments from values under their names in files. Some may be missing."""
        known = fields_by_key(cls)
        keys = [one_of(description, key, known) for key in mapping]
        return {known[key].name: cls.checked_field(key, mapping[key]) for key in keys}

    @classmethod
    def nested(cls, name: str, value: Any) -> Self:
        """The check of a field that holds one of these."""
        if isinstance(value, cls):
            return value
        if not isinstance(value, dict):
            raise TypeError(f"{name} must be names and values in braces, not {value!r}.")
        required = (key for key, item in fields_by_key(cls).items() if item.default is MISSING)
        if missing := [key for key in required if key not in value]:
            raise ValueError(f"{name} lacks {' and '.join(missing)}. Add it, or remove {name}.")
        return cls(**cls.arguments(value, f"a key of {name}"))

    def to_mapping(self) -> dict[str, Any]:
        """The values that are set, under their names in files."""
        values = {key: getattr(self, item.name) for key, item in fields_by_key(type(self)).items()}
        return {k: v.to_mapping() if isinstance(v, Schema) else v for k, v in values.items() if v is not None}
