"""BayesX's .gra files: a count, then each region's name, number of neighbours and positions."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from nbpss_core._errors import InputError
from nbpss_core._inputs.graphs.model import Graph, links, symmetric_graph
from nbpss_core._inputs.labels import tidy

_WHOLE = re.compile(r"([0-9]{1,9})(?:\.0*)?")
_WORD = re.compile(r'"[^"]*"|\S+')

Lines = list[tuple[int, str]]


def content_lines(text: str) -> Lines:
    """The numbered lines that are neither empty nor comments. Spreadsheets pad with separators."""
    lines = (tidy(line).rstrip(",;\t ") for line in text.split("\n"))
    return [(k, line) for k, line in enumerate(lines, 1) if line and not line.startswith("#")]


def unquoted(name: str) -> str:
    quoted = len(name) > 1 and name[0] in "\"'\u201c\u201e" and name[-1] in "\"'\u201c\u201d"
    return name[1:-1].strip() if quoted else name


def read_gra(text: str) -> Graph:
    lines = content_lines(text)
    try:
        regions, first, second = _entries(lines)
    except InputError as error:
        # BayesX reads words, wherever the lines break. Lines come first for names with spaces.
        try:
            words = [(number, word) for number, line in lines for word in _WORD.findall(line)]
            regions, first, second = _entries(words)
        except InputError:
            raise error from None
    _check_positions(regions, np.array(first, dtype=int), np.array(second, dtype=int))
    return symmetric_graph(regions, first, second)


def _entries(lines: Lines) -> tuple[list[str], list[int], list[int]]:
    remaining = iter(lines)
    regions: list[str] = []
    first: list[int] = []
    second: list[int] = []
    size = _whole(*next(remaining, (1, "")), "the number of regions")
    try:
        while len(regions) < size:
            name = unquoted(next(remaining)[1])
            neighbours = _neighbours(remaining, name)
            first += [len(regions)] * len(neighbours)
            second += neighbours
            regions.append(name)
    except StopIteration:
        last = f" (the last is {regions[-1]})" if regions else ""
        raise InputError(
            f"It is truncated: it announces {size:,} regions, but ends after {len(regions):,} "
            f"whole ones{last}. Get the complete file, or correct the count in its first line."
        ) from None
    for number, line in remaining:
        raise InputError(
            f"It announces {size:,} regions, but goes on at line {number:,} with {line[:40]!r}. "
            "Correct the count in its first line."
        )
    return regions, first, second


def _neighbours(remaining: Iterator[tuple[int, str]], name: str) -> list[int]:
    count = _whole(*next(remaining), f"the number of neighbours of region {name:.40}")
    found: list[int] = []
    while len(found) < count:
        number, line = next(remaining)
        words = re.split(r"[\s,;]+", line)
        if len(found) + len(words) > count:
            weights = " Weights are not supported." if len(words) == 2 * count else ""
            raise InputError(
                f"Region {name:.40} announces {count:,} neighbour(s), but line {number:,} brings "
                f"them to {len(found) + len(words):,}. Correct the count or the list.{weights}"
            )
        found += [_whole(number, word, f"a neighbour's position for {name:.40}") for word in words]
    return found


def _whole(number: int, word: str, what: str) -> int:
    match = _WHOLE.fullmatch(unquoted(word))
    if match is None:
        raise InputError(
            f"Line {number:,} should hold {what}, a whole number, not {word[:40]!r}. Check that "
            "line and the counts above it."
        )
    return int(match[1])


def _check_positions(regions: list[str], first: np.ndarray, second: np.ndarray) -> None:
    size = len(regions)
    if len(second) and second.min() >= 1 and second.max() <= size:
        as_given, shifted = (links(size + 1, first, second - shift) for shift in (0, 1))
        if (as_given != as_given.T).nnz and not (shifted != shifted.T).nnz:
            raise InputError(
                "Its neighbours' positions count from 1, but a .gra file counts from 0. "
                "Subtract 1 from each."
            )
    for k in np.flatnonzero(second >= size)[:1]:
        raise InputError(
            f"Region {regions[first[k]]} has a neighbour at position {second[k]}, but positions "
            f"run from 0 to {size - 1}. Neighbours are given by position, not by name."
        )
    for k in np.flatnonzero(first == second)[:1]:
        raise InputError(
            f"Region {regions[first[k]]} lists itself (position {second[k]}) as a neighbour. "
            "Remove that entry. Positions count from 0."
        )
    pairs, counts = np.unique(first * size + second, return_counts=True)
    for pair in pairs[counts > 1][:1]:
        raise InputError(
            f"Region {regions[pair // size]} lists its neighbour {regions[pair % size]} twice. "
            "List it once, and correct the count."
        )
