"""Warnings as a notebook's reader needs them: the message, without a file path or a line of source."""

import warnings

from fepi.errors import FepiWarning


def shorten_warnings() -> None:
    """Print fepi's own warnings as "Category: message" from now on, and leave all others as they are."""
    previous = warnings.formatwarning

    def shortened(
        message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
    ) -> str:
        if issubclass(category, FepiWarning):
            return f"{category.__name__}: {message}\n"
        return previous(message, category, filename, lineno, line)

    warnings.formatwarning = shortened
