"""The exceptions that the toolkit raises on purpose."""

import difflib
from collections.abc import Iterable

from ldtools.console import printable


class LdtoolsError(Exception):
    """Base class of the toolkit's own errors."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(LdtoolsError, ValueError):
    """A model, event, file or option is invalid.

    Attributes
    ----------
    cause : str
        What is wrong and how to mend it.
    key : str
        Dotted path of the value at fault; empty if there is none.
    """

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(cause, key)
        self.cause, self.key = cause, key

    def __str__(self) -> str:
        return printable(f"{self.key}: {self.cause}" if self.key else self.cause)


class UnstableError(InputError):
    """A model has no steady state. Sizing takes that as a target missed, and goes on."""


class NoMethodError(LdtoolsError):
    """The problem is valid, but the method asked for cannot give a trustworthy answer to it."""


def nested(error: InputError, parent: str) -> InputError:
    """The same error, with its key placed under `parent`."""
    if parent == "event" and error.key.startswith("model."):  # an event may find a fault in its model
        return error
    return type(error)(error.cause, f"{parent}.{error.key}" if error.key else parent)


def unknown(what: str, name: object, choices: Iterable[str], key: str = "") -> InputError:
    """An error for a name that is not among `choices`, suggesting the nearest."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {what} {name!r}; {hint}Choose from: {', '.join(known)}", key)
