"""The grammar of formulas: from text to a tree. Nothing here is ever evaluated."""

from __future__ import annotations

import math
import re
from typing import TypeAlias

import attrs

from nbpss_core._errors import InputError

MOST_CHARACTERS = 100_000
MOST_NESTING = 20

_LETTER = r"(?:[A-Za-z0-9_.]|[^\x00-\x9f\s\u200b\ufeff\u2013\u2018-\u201e\u2212])"
_NUMBER = rf"[-\u2212]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?!{_LETTER})"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\ufeff]++)
    | (?P<number>{_NUMBER})
    | (?P<name>{_LETTER}++)
    | (?P<quoted>`(?:[^`]|``)*+`)
    | (?P<text>"(?:[^"]|"")*+" | '(?:[^']|'')*+'
        | [\u201c\u201e][^\u201c-\u201e]*+[\u201c\u201d]
        | [\u2018\u201a][^\u2018-\u201a]*+[\u2018\u2019])
    | (?P<mark>.)""",
    re.VERBOSE | re.DOTALL,
)
_BACKTICKS = "Put a column name with spaces or signs in backticks, as in `my column`."
_HINTS = {
    "*": "Write x + z + x:z for two effects and their interaction.",
    "^": "Add powers to the data as columns, or write s(x) for a curve.",
    "-": f"Terms cannot be subtracted, and the intercept always stays. {_BACKTICKS}",
    "~": "A predictor holds only the right-hand side. The response is given apart from it.",
    "|": "Write re(g) for a random intercept and re(g, slope=x) for a random slope.",
    "/": 'A path needs quotes, as in graph="maps/map.gra". ' + _BACKTICKS,
    ",": "Terms are joined by +, and the decimal mark is a point.",
    "(": "Brackets only follow the name of a term. Write re(g) for a random intercept.",
    ")": "Check that the brackets match and that no term is missing.",
    "+": "A term is missing.",
    **dict.fromkeys("`'\"\u2018\u201c", "This quote is never closed."),
}
_CLOSERS = {"(": ")", "[": "]"}


@attrs.frozen
class Name:
    text: str
    quoted: bool = False


@attrs.frozen
class Constant:
    value: str | int | float


@attrs.frozen
class Items:
    values: tuple[Node, ...]


@attrs.frozen
class Call:
    name: str
    arguments: tuple[Node, ...]
    options: tuple[tuple[str, Node], ...] = ()


@attrs.frozen
class Sum:
    terms: tuple[Node, ...]


Node: TypeAlias = Name | Constant | Items | Call | Sum


@attrs.frozen
class _Token:
    kind: str
    text: str
    start: int


def syntax_tree(text: str) -> Node:
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"The formula is too long: it has {len(text):,} characters, and the limit is "
            f"{MOST_CHARACTERS:,}. Use fewer terms."
        )
    return _Parser(text).formula()


def is_bare_name(text: str) -> bool:
    """Whether a column's name can be written without backticks."""
    match = _TOKEN.fullmatch(text)
    return match is not None and match.lastgroup == "name" and text != "."


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [
            _Token(match[0] if match.lastgroup == "mark" else str(match.lastgroup), match[0], at)
            for match in _TOKEN.finditer(text)
            if match.lastgroup != "space"
            for at in [match.start()]
        ]
        self._tokens += [_Token("end", "", len(text))] * 2
        self._at = 0
        self._depth = 0

    def formula(self) -> Node:
        self._accept("~")
        tree = Sum(()) if self._next.kind == "end" else self._sum()
        if self._next.kind != "end":
            raise self._unexpected("+ or the end")
        return tree

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _accept(self, kind: str) -> bool:
        found = self._next.kind == kind
        self._at += found
        return found

    def _sum(self) -> Node:
        terms = [self._product()]
        while self._accept("+"):
            terms.append(self._product())
        return terms[0] if len(terms) == 1 else Sum(tuple(terms))

    def _product(self) -> Node:
        first = self._atom()
        if not self._accept(":"):
            return first
        second = self._atom()
        if self._next.kind == ":":
            raise self._error("An interaction joins two columns. Add the product to the data.")
        return Call("interaction", (first, second))

    def _atom(self) -> Node:
        token = self._next
        if token.text == ".":
            raise self._error("A dot does not stand for all columns. Name each of them.")
        if self._accept("name"):
            return self._call(token.text) if self._next.kind == "(" else Name(token.text)
        if self._accept("quoted"):
            return Name(_unquoted(token.text), quoted=True)
        if self._accept("text"):
            return Constant(_unquoted(token.text))
        if token.kind != "number":
            raise self._unexpected("a column, a term or a value")
        digits = token.text.replace("\u2212", "-")
        if not math.isfinite(float(digits)) or len(digits) > 100:
            raise self._error("This number is too large.")
        self._at += 1
        return Constant(int(digits) if digits.lstrip("-").isdigit() else float(digits))

    def _call(self, name: str) -> Node:
        arguments, options = self._bracketed(named=True)
        if name == "c" and not options:  # R's way to write a list
            return Items(arguments)
        return Call(name, arguments, tuple(options.items()))

    def _value(self) -> Node:
        if self._next.kind not in _CLOSERS:
            return self._sum()
        values, _ = self._bracketed(named=False)
        is_group = len(values) == 1 and isinstance(values[0], Sum)
        return values[0] if is_group else Items(values)

    def _bracketed(self, *, named: bool) -> tuple[tuple[Node, ...], dict[str, Node]]:
        closer = _CLOSERS[self._next.kind]
        self._depth += 1
        if self._depth > MOST_NESTING:
            raise self._error(f"Brackets are nested too deeply. The limit is {MOST_NESTING}.")
        self._at += 1
        arguments: list[Node] = []
        options: dict[str, Node] = {}
        while not self._accept(closer):
            key = self._next
            if named and key.kind == "name" and self._tokens[self._at + 1].kind == "=":
                if key.text in options:
                    raise self._error(f"The option {key.text} is given twice. Give it once.")
                self._at += 2
                options[key.text] = self._value()
            elif options and key.kind != "end":
                raise self._error("Expected name=value after an option. Decimals take a point.")
            else:
                arguments.append(self._value())
            if not self._accept(",") and self._next.kind != closer:
                raise self._unexpected(f"a comma or {closer}")
        self._depth -= 1
        return tuple(arguments), options

    def _unexpected(self, wanted: str) -> InputError:
        token = self._next
        if token.kind == "end":
            return self._error(f"The formula ends where {wanted} should follow.")
        sign = "-" if token.text[0] in "-\u2013\u2212" else token.kind
        hint = _HINTS.get(sign, f"Terms are joined by +. {_BACKTICKS}")
        if sign == "(" and re.search(r"\((?=[^()]*\|)", self._text):
            hint = _HINTS["|"]
        elif sign == "(" and self._at and self._tokens[self._at - 1].kind != "+":
            hint = _BACKTICKS
        return self._error(f"Expected {wanted}, not {token.text[:30]!r}. {hint}")

    def _error(self, problem: str) -> InputError:
        at = self._next.start
        start, stop = max(at - 40, 0), at + 30
        excerpt = "..." * (start > 0) + self._text[start:stop] + "..." * (stop < len(self._text))
        return InputError(f"Cannot read the formula {excerpt!r} at character {at + 1}. {problem}")


def _unquoted(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])
