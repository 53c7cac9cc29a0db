"""A report's parameters as the user gives them, checked against the notebook before anything runs."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from fepi.cli.catalogue import Parameter
from fepi.errors import InputError

LARGEST_FILE = 10_000_000
WORDS = {"none": None, "null": None, "true": True, "false": False}


class _Loader(yaml.SafeLoader):
    """Leaves scalars to `convert`: YAML would read 1e-3 as text, 01000 as 512 and NO as false."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases (*name) are not supported")
        return super().compose_node(parent, index)


def gather(pairs: Sequence[Sequence[str]], files: Sequence[Path]) -> dict[str, Any]:
    """The values of the files in order, and then those of the command line, as yet unconverted."""
    given: dict[str, Any] = {}
    for path in files:
        try:
            if path.stat().st_size > LARGEST_FILE:
                raise InputError(
                    f"{str(path)!r} is over {LARGEST_FILE:,} bytes, too large for a parameters file."
                )
            found = _load(path.read_bytes(), repr(str(path)))
        except OSError as error:
            raise InputError(f"Cannot read the parameters file {str(path)!r}: {error.strerror}.") from error
        if found and not isinstance(found, dict):
            raise InputError(f"{str(path)!r} must hold one `name: value` a line, such as `tau: 30`.")
        given.update(found or {})
    return given | {pair[0]: pair[1] for pair in pairs}


def convert(given: Mapping[str, Any], known: Mapping[str, Parameter]) -> dict[str, Any]:
    """The given values that a notebook has parameters for, each read as the kind of thing its default is."""
    return {name: _like(known[name], value) for name, value in given.items() if name in known}


def _like(parameter: Parameter, given: Any) -> Any:
    name, default = parameter.name, parameter.default
    if isinstance(default, str) and isinstance(given, str):
        return given
    if isinstance(given, str) and given.lstrip().startswith(("[", "{")) and not Path(given[:200]).exists():
        given = _load(given, f"The value of {name}")
    value = _guess(given)
    if isinstance(default, bool):
        wanted, fits = "true or false", isinstance(value, bool)
    elif isinstance(default, int | float):
        wanted, fits = "a number such as 30 or 0.95", type(value) in (int, float) and math.isfinite(value)
    elif isinstance(default, dict):
        wanted, fits = "a mapping such as '{beta: 0.5}'", isinstance(value, dict)
    elif isinstance(default, list | tuple):
        wanted, fits = "a list such as '[1, 2]'", isinstance(value, list)
    else:
        return value
    if not fits and value is not None:
        raise InputError(f"The parameter {name} takes {wanted}, not {given!r:.60}.")
    return value


def _guess(given: Any) -> Any:
    """Text as the number or word that it spells. With a leading zero, as in 01000, it is a label."""
    if isinstance(given, dict):
        return {key: _guess(value) for key, value in given.items()}
    if isinstance(given, list):
        return [_guess(value) for value in given]
    text = str(given).strip()
    if text.lower() in WORDS or text in ("", "~"):
        return WORDS.get(text.lower())
    if not re.fullmatch(r"[-+]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        return str(given)
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _load(text: str | bytes, source: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{source} is not valid YAML{f' at line {mark.line + 1}' if mark else ''}: {problem}."
        ) from None
