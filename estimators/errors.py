"""The error that is the user's to mend, and the one that may pass by itself."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input is at fault. The message names the place, the cause and the remedy."""


class TransientError(OSError):
    """Nothing is wrong with the input. A folder is busy or a server out of reach, and the same run may yet succeed."""


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known word, or lists them all."""
    choices = list(known)
    close = get_close_matches(word, choices, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(choices)}."
