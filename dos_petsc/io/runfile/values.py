"""Single values as people type them, turned into the one form that the schema holds.

Each function takes anything that TOML or a Python caller can give, and raises `InputError` with
what was expected. The reader adds the file and the key.
"""

import difflib
import itertools
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from dos_petsc.errors import InputError

MAX_DIMENSIONS = 4
MAX_SITES = 2**40
MAX_COUPLINGS = 200
LARGEST_COUPLING = 1e6
DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")


class TypedFloat(float):
    """A float that remembers its spelling, by which `2.000` is told from `2.0`."""

    text: str

    def __new__(cls, text: str) -> "TypedFloat":
        number = super().__new__(cls, text)
        number.text = text
        return number


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    matches = difflib.get_close_matches(word, list(known), n=1, cutoff=0.6)
    return matches[0] if matches else None


def plain_word(text: str, joint: str) -> str:
    """A name in plain lower-case letters, with `joint` between its words."""
    return re.sub(r"[\s_-]+", joint, unicodedata.normalize("NFKC", text).strip().casefold())


def scalar(value: Any) -> Any:
    """The value itself, out of a NumPy array with no axes, a NumPy flag or a NumPy text."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    return value.item() if isinstance(value, np.bool_ | np.str_) else value


def in_full(number: float) -> str:
    """A number for a message. Rounded, one just beyond a bound would look like the bound."""
    short = f"{number:g}"
    return short if isinstance(number, float) and float(short) == number else str(number)


def real(value: Any) -> float:
    """A finite number. One in quotes is taken too."""
    if isinstance(value, str) and re.fullmatch(r"[+-]?[0-9.]+,[0-9,.]+", value.strip()):
        raise InputError("a comma in a number is ambiguous; write 0.1 for a tenth, 1000 for 10^3")
    quoted = isinstance(value, str) and DECIMAL.fullmatch(value.strip())
    if not quoted and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise InputError("must be a number")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError("must be a finite number")
    return number


def whole(value: Any) -> int:
    """An integer, also when it is written as `1e5` or `4.0`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    text = value.strip() if isinstance(value, str) else getattr(value, "text", "")
    if re.fullmatch(r"[+-]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", text):
        raise InputError(
            f"{text} is ambiguous as a count; write {text.replace('.', '')} or {text.split('.')[0]}"
        )
    number = real(value)
    if not number.is_integer():
        raise InputError("must be a whole number")
    return int(number)


def power(value: Any) -> int | float:
    """A positive number of flavours, as an `int` if it is whole."""
    number = real(value)
    if number <= 0:
        raise InputError("must be greater than 0")
    return int(number) if number.is_integer() else number


def species_name(value: Any) -> str:
    """A name that can end that of a column, as in `condensate_light`."""
    name = value.strip() if isinstance(value, str) else ""
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise InputError('must be a word of letters, digits and _, such as "light"')
    if name.rpartition("_")[2] in ("error", "systematic"):
        raise InputError("would look like the column of an error; choose another name")
    return name


def is_list(value: Any) -> bool:
    """Whether the value holds several items."""
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def listed(value: Any) -> list[Any]:
    """The items of a list; a lone value is a list of one."""
    return [scalar(item) for item in (value if is_list(value) else [value])]


def distinct_reals(value: Any) -> tuple[float, ...]:
    """A list of different numbers. A repeat often means decimal commas, as in `[0,1, 0,2]`."""
    items = tuple(real(item) for item in listed(value))
    if len(set(items)) < len(items):
        raise InputError("lists a value twice; give each once, with a point in decimals (0.1)")
    return items


def couplings(value: Any) -> tuple[float, ...]:
    """A list of different couplings."""
    items = distinct_reals(value)
    if not 1 <= len(items) <= MAX_COUPLINGS:
        raise InputError(f"has {len(items)} values; give 1 to {MAX_COUPLINGS}")
    if min(items) < 0:
        raise InputError("must be at least 0")
    if max(items) > LARGEST_COUPLING:
        raise InputError(f"must be at most {in_full(LARGEST_COUPLING)}")
    return items


def one_or_several(value: Any) -> float | tuple[float, ...]:
    """A coupling, or a list of them."""
    return couplings(value) if is_list(value) else couplings(value)[0]


def count(value: Any, most: int) -> int:
    """A whole number from 1 to `most`."""
    number = whole(value)
    if not 1 <= number <= most:
        raise InputError(f"must be from 1 to {most}")
    return number


def intervals(value: Any) -> int | tuple[float, ...]:
    """A count of intervals, or their edges from 0 upwards."""
    if not is_list(value):
        return count(value, 10_000)
    edges = tuple(real(item) for item in listed(value))
    if len(edges) < 2:
        raise InputError("a list holds the edges, so two or more; write a count without brackets")
    for lower, upper in itertools.pairwise(edges):
        if upper <= lower:
            raise InputError(
                f"the edges must increase, but {in_full(upper)} follows {in_full(lower)}"
            )
    if edges[0] != 0:
        raise InputError("the first edge must be 0")
    return edges


def lambdas(value: Any) -> int | tuple[float, ...]:
    """A count of λ values, or the values."""
    if not is_list(value):
        return count(value, 1000)
    if len(value) == 0:
        raise InputError("is empty; give a count, or at least one value")
    return distinct_reals(value)


def extents(value: Any) -> tuple[int, ...]:
    """One positive whole number a direction: `[16, 16]`, `"16x16"`, `"8^3x4"` or `"8³×4"`."""
    items = listed(value)
    if isinstance(value, str):
        text = value.strip(" []()").replace("²", "^2").replace("³", "^3").replace("⁴", "^4")
        items = []
        for part in re.split(r"\s*[xX×*,]\s*|\s+", text):
            match = re.fullmatch(r"([0-9]{1,18})(?:\^([1-9]))?", part)
            if not match:
                raise InputError('must be a list such as [4, 4], or a text such as "4x4"')
            items += [match[1]] * int(match[2] or 1)
    if not 1 <= len(items) <= MAX_DIMENSIONS:
        raise InputError(f"has {len(items)} extents; a lattice has 1 to {MAX_DIMENSIONS}")
    sizes = tuple(whole(item) for item in items)
    if min(sizes) < 1:
        raise InputError("every extent must be positive")
    if math.prod(sizes) > MAX_SITES:
        raise InputError(f"has more than {MAX_SITES} sites, which no machine has memory for")
    return sizes


def parse_shape(value: Any) -> tuple[int, ...]:
    """The extents of a lattice, time last."""
    shape = extents(value)
    if any(extent % 2 for extent in shape):
        raise InputError("the split into even and odd sites needs every extent to be even")
    return shape


def choice(*names: str) -> Callable[[Any], str]:
    """A reader of one of `names`, in any case, with `-`, `_` or a space between its words."""

    def read(value: Any) -> str:
        word = plain_word(value, "-") if isinstance(value, str) else ""
        if word in names:
            return word
        guess = nearest(word, names)
        options = ", ".join(f'"{name}"' for name in names)
        raise InputError(
            f"must be one of {options}" + (f'; did you mean "{guess}"?' if guess else "")
        )

    return read


def flag(value: Any) -> bool:
    """True or false."""
    word = str(value).strip().lower() if isinstance(value, bool | str) else ""
    if word not in ("true", "yes", "false", "no"):
        raise InputError("must be true or false")
    return word in ("true", "yes")


def path(value: Any) -> str:
    """The name of a file."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip():
        raise InputError("must be the name of a file, in quotes")
    if re.search(r"[\x00-\x1f]", text):
        raise InputError("holds a control character; write / and not \\ between folders")
    return text


def start(value: Any) -> str:
    """`"cold"`, `"hot"` or the name of a file."""
    text = path(value)
    word = plain_word(text, "-")
    return word if word in ("cold", "hot") else text


def petsc_options(value: Any) -> dict[str, str]:
    """PETSc's options as text, without their dash. Nested tables spell prefixes."""
    if not isinstance(value, Mapping):
        raise InputError('must be a table of options, such as hmc_ksp_type = "cg"')
    options: dict[str, str] = {}
    for key, item in value.items():
        name = str(key).strip().lstrip("-")
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(f"{key!r} cannot be the name of a PETSc option")
        if isinstance(item, Mapping):
            found = {f"{name.rstrip('_')}_{k}": v for k, v in petsc_options(item).items()}
        else:
            found = {name: ",".join(_option_text(name, part) for part in listed(item))}
        if twice := found.keys() & options.keys():
            raise InputError(f"gives {min(twice)} twice; keep one")
        options |= found
    return options


def _option_text(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Integral) and abs(int(value)) >= 2**63:
        raise InputError(f"{name} is too large")
    if isinstance(value, numbers.Real) or (isinstance(value, str) and value.isprintable()):
        return str(value)
    raise InputError(f"{name} must be a text, a number, true or false")
