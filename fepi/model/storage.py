"""The model file: versioned TOML that a person can edit."""

from __future__ import annotations

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fepi.errors import InputError, suggestion
from fepi.files import atomic_path

VERSION = 1
MAX_BYTES = 200_000_000
_KEYS = ("version", "equations", "parameters", "order", "diffusion", "infected")


def to_toml(
    equations: str, parameters: dict[str, Any], order: Any, diffusion: dict[str, Any], infected: list[str]
) -> str:
    document = {
        "version": VERSION,
        "equations": equations + "\n",
        "infected": infected,
        "order": order,
        "diffusion": diffusion,
        "parameters": {name: _plain(value) for name, value in parameters.items()},
    }
    return tomli_w.dumps({key: value for key, value in document.items() if value}, multiline_strings=True)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(label): entry for label, entry in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value


def from_toml(text: str) -> dict[str, Any]:
    """The arguments of `Model`. A file written by hand without a version is version 1."""
    try:
        document = tomllib.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'This is not valid TOML: {error}. Text and names such as "β" need quotes; decimals need a point.'
        ) from None
    version = document.pop("version", 1)
    if type(version) is not int or version < 1:
        raise InputError(
            f"The version of a model file is a whole number, not {version!r}. Write version = 1."
        )
    if version > VERSION:
        raise InputError(
            f"The model file has version {version}, and this fepi reads {VERSION}. Upgrade fepi."
        )
    for key in document:
        if key not in _KEYS:
            raise InputError(f"A model file has no entry {key!r}. {suggestion(key, _KEYS)}")
    if "equations" not in document:
        raise InputError(
            'The model file has no equations. Put equations = """...""" above its first [table].'
        )
    return document


def write(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def read(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, or in UTF-16 with its byte-order mark, with any line ends."""
    file = Path(path).expanduser()
    try:
        if file.stat().st_size > MAX_BYTES:
            raise InputError(
                f"{os.fspath(path)} is over {MAX_BYTES // 10**6} MB, too large for a model file."
            )
        data = file.read_bytes()
        text = data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8")
    except OSError as error:
        raise InputError(f"Cannot read the model file {os.fspath(path)}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The model file {os.fspath(path)} is not UTF-8 text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
