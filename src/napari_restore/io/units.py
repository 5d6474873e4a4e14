"""The units of length and time that files name."""

# Each symbol's name, as OME-Zarr spells it, and its size in mm or in seconds.
LENGTHS = {
    "pm": ("picometer", 1e-9),
    "å": ("angstrom", 1e-7),
    "nm": ("nanometer", 1e-6),
    "um": ("micrometer", 1e-3),
    "mm": ("millimeter", 1.0),
    "cm": ("centimeter", 10.0),
    "inch": ("inch", 25.4),
    "m": ("meter", 1e3),
}
_TIMES = {
    "ns": ("nanosecond", 1e-9),
    "us": ("microsecond", 1e-6),
    "ms": ("millisecond", 1e-3),
    "s": ("second", 1.0),
    "min": ("minute", 60.0),
    "h": ("hour", 3600.0),
    "d": ("day", 86400.0),
}
_SPELLINGS = {name: symbol for symbol, (name, _) in (LENGTHS | _TIMES).items()}
_SPELLINGS |= {"micron": "um", "\\u00c5": "å", "in": "inch", "inche": "inch"}
_SPELLINGS |= {"hr": "h", "sec": "s", "msec": "ms", "usec": "us"}


def standard_unit(name: object) -> str:
    """Return one spelling for each unit, such as "um" for "µm" and "microns"."""
    text = str(name).strip().lower().replace("metre", "meter")
    for micro in ("\\u00b5", "\u00b5", "\u03bc"):
        text = text.replace(micro, "u")
    return _SPELLINGS.get(text.removesuffix("s"), text)


def length_symbol(unit: object) -> str | None:
    """Return the key of `LENGTHS` that `unit` spells, or None."""
    return symbol if (symbol := standard_unit(unit)) in LENGTHS else None


def mm_per(unit: object) -> float | None:
    return LENGTHS[symbol][1] if (symbol := length_symbol(unit)) else None


def seconds_per(unit: object) -> float | None:
    return _TIMES[symbol][1] if (symbol := standard_unit(unit)) in _TIMES else None


def in_mm(size: object, unit: object) -> float | None:
    """Return None unless `size` is a usable number and `unit` a known length."""
    return _scaled(size, mm_per(unit))


def in_seconds(duration: object, unit: object) -> float | None:
    return _scaled(duration, seconds_per(unit))


def _scaled(number: object, factor: float | None) -> float | None:
    try:
        value = abs(float(str(number)))
    except ValueError:
        return None
    return value * factor if factor and 0 < value < float("inf") else None
