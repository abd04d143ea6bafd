"""Messages that say where a mistake is and how to mend it."""

from collections.abc import Iterable
from difflib import get_close_matches


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Refuses a name, and offers the nearest known one."""
    names = {choice.lower(): choice for choice in known}
    nearest = get_close_matches(str(name).lower()[:100], names, n=1)
    if nearest:
        return f"unknown {kind} '{name}'. Did you mean '{names[nearest[0]]}'?"
    if names:
        return f"unknown {kind} '{name}'. Choose from: {', '.join(list(names.values())[:40])}."
    return f"unknown {kind} '{name}'. The case has none, so add one."
