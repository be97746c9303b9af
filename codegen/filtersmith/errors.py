"""The errors that a user can cause, and so can mend."""

import difflib
from collections.abc import Iterable


class FiltersmithError(Exception):
    """A mistake or a missing tool. The message names the place and the cause."""


class ModelError(FiltersmithError, ValueError):
    """A model that cannot be built."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The tail of a message about an unknown word: the nearest choice, or else all of them."""
    known = list(choices)
    nearest = [choice for choice in known if choice.lower() == word.lower()]
    if not nearest:
        by_lower = {choice.lower(): choice for choice in known}
        nearest = [by_lower[match] for match in difflib.get_close_matches(word.lower(), by_lower)]
    if nearest:
        return f"; did you mean {nearest[0]!r}?"
    if not known:
        return ""
    return f"; expected one of {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}"
