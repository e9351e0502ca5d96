"""The notes of a fit as a reader wants them: those of one kind together, and without paths."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

import attrs

_ROOT = r"(?:~?/|[A-Za-z]:[/\\]|\\\\)"
_QUOTED_PATH = re.compile(rf"""(?<=["']){_ROOT}[^"'\n]*[/\\](?=[^"'/\\\n]+["'])""")
_BARE_PATH = re.compile(rf"""(?<![^\s(]){_ROOT}(?:[^\s/\\"'][^/\\\n"':;]*[/\\]+)+(?=[^/\\\s])""")
_FEWEST_GROUPED, _LEAST_LIKENESS = 3, 0.6


@attrs.frozen
class Note:
    """A note, the `others` of its kind, and the `columns` that those are about."""

    text: str
    others: list[str]
    columns: list[str]


def without_paths(text: str) -> str:
    """A report is passed on, and the folders of its author's machine are no reader's concern."""
    return _BARE_PATH.sub("", _QUOTED_PATH.sub("", text))


def grouped(notes: Iterable[str], columns: Collection[str]) -> list[Note]:
    """Notes are of one kind if they share most words, so a plugin's are grouped too."""
    kinds: list[tuple[set[str], list[str]]] = []
    for note in map(without_paths, notes):
        words = set(re.findall(r"\b[^\W\d_]+\b", note)) - set(columns)
        alike = (own for known, own in kinds if _likeness(known, words) >= _LEAST_LIKENESS)
        if (kind := next(alike, None)) is None:
            kinds.append((words, [note]))
        else:
            kind.append(note)
    found = []
    for _, (first, *others) in kinds:
        if 1 + len(others) < _FEWEST_GROUPED:
            found += [Note(text, [], []) for text in (first, *others)]
        else:
            named = (name for text in others for name in _columns_in(text, columns))
            own = _columns_in(first, columns)
            found.append(Note(first, others, [n for n in dict.fromkeys(named) if n not in own]))
    return found


def _likeness(first: set[str], second: set[str]) -> float:
    return len(first & second) / max(1, len(first | second))


def _columns_in(note: str, columns: Collection[str]) -> list[str]:
    return [name for name in columns if repr(name) in note or f"({name})" in note]
