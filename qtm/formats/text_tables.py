"""A table in a text file, whatever its separator, its decimal mark and its furniture."""

import csv
import io
import itertools
import re
import reprlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qtm.formats import cells
from qtm.formats.headings import Vocabulary
from qtm.formats.tables import MOST_COLUMNS, Column, Table, column_of
from qtm.formats.text import COMMENT_MARKS, listed
from qtm.model.errors import InputError

# Such a cell starts a broken row, and not a comment.
_SPREADSHEET_ERROR = re.compile(r"#(?:(?:[A-Z/0]+[!?]|N/A|NV)\"?(?:[\s,;]|$)|#{2,}\"?(?:\s*[,;\t]|(?: +[-+.\deE]+)+$))")
# Fortran prints stars for a number that does not fit its field.
_BROKEN_CELL = re.compile(r"\*{3,}|#\S+")
_CELLS_PER_CHUNK = 100_000
_MOST_TITLE_LINES = 1000
# Its number, its text, and whether it is a comment.
_Line = tuple[int, str, bool]


class NoRows(InputError):
    """No line of the text is a row of several numbers. It may still be a single column."""


class _Dialect(NamedTuple):
    """delimiter: None for runs of white space."""

    delimiter: str | None
    decimal_comma: bool

    def split(self, line: str) -> list[str]:
        line = cells.joined(line)
        if '"' not in line:
            return line.split(self.delimiter)
        try:
            return next(csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | complex | None:
        return cells.number(cell.replace(",", ".") if self.decimal_comma else cell)


_DIALECTS = (
    _Dialect(";", True),
    _Dialect(",", False),
    _Dialect("\t", True),
    _Dialect("|", False),
    _Dialect(None, True),
)


def _dialect_of_data(line: str) -> _Dialect | None:
    """The way of splitting that leaves the fewest words, if it finds mostly numbers."""
    scores = {}
    for dialect in _DIALECTS:
        fields = [cell for cell in dialect.split(line[:200_000]) if cell.strip()]
        numbers = sum(dialect.number(cell) is not None for cell in fields)
        if numbers > max(1, len(fields) / 2):
            scores[dialect] = len(fields) - numbers
    best = min(scores, key=scores.__getitem__, default=None)
    # Tabs that only line the columns up are white space.
    return _DIALECTS[-1] if best and best.delimiter == "\t" and "\t\t" in line.strip() else best


def _dialect_of_one_number(line: str) -> _Dialect | None:
    fields = _DIALECTS[0].split(line.rstrip(" \t;"))
    return _DIALECTS[0] if len(fields) == 1 and _DIALECTS[0].number(fields[0]) is not None else None


def _is_numbering(line: str) -> bool:
    """Whether it is a header of numbers, as pandas gives to unnamed columns, or as in "t 0 1 2" for the sites."""
    first, *rest = re.split(r" *[,;\t] *| +", line.strip(" "))
    counts = [[str(n) for n in range(start, start + len(rest))] for start in (0, 1)]
    if first == "0":
        return len(rest) > 1 and rest == counts[1] and " " not in line
    return len(rest) > 1 and (rest == counts[0] and not first or rest in counts and first.isalpha())


def _without_comment(line: str) -> str:
    row, _, rest = line.partition(" #")
    return line if rest and _SPREADSHEET_ERROR.match(f"#{rest}") else row


def _lines(text: str) -> Iterator[_Line]:
    """Those that are not blank."""
    for number, line in enumerate(io.StringIO(text), 1):
        bare = line.strip(' \t\n,;"|')
        if bare.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(bare):
            yield number, line.strip().lstrip("#%!/"), True
        elif bare:
            yield number, _without_comment(line.rstrip("\n")), False


def from_text(source: str, text: str, known: Vocabulary, is_one_column: bool = False) -> Table:
    """is_one_column: then a comma can only be a decimal one."""
    find_dialect = _dialect_of_one_number if is_one_column else _dialect_of_data
    lines, above, titles = _lines(text), [], 0
    for number, line, is_comment in lines:
        is_numbered = not titles and _is_numbering(line)
        if not is_comment and not is_numbered and (dialect := find_dialect(line)):
            break
        above.append((number, line, is_comment))
        if not is_comment:
            titles += 1
        if titles > _MOST_TITLE_LINES:
            raise NoRows(f"{source} has no row of two or more numbers up to line {number}")
    else:
        where = f" up to line {above[-1][0]}" if above else ""
        raise NoRows(f"{source} has no row of two or more numbers{where}; it needs times and values")
    if (width := len(dialect.split(line))) > MOST_COLUMNS:
        raise InputError(
            f"{source}, line {number}: more than {MOST_COLUMNS} columns; put each time in a row of its own"
        )
    _refuse_broken_rows(source, above, dialect, width, known)
    names, titles_at = _header(source, above, dialect, width)
    # R leaves the index out of its header.
    is_short = all(known.heading(name).role for name in names[1:]) and any(
        [name.strip() for name in dialect.split(own)] == names[1:] for _, own, _ in above
    )
    table = _body(source, itertools.chain([(number, line)], _rows(source, lines, names, known)), dialect, names)
    if is_short and not np.array_equal(first := table.columns[0].values, np.rint(first)):
        raise InputError(f"{source}, line {number}: {width} numbers stand under a header of {width - 1} names")
    if titles_at:
        table.notes.append(f"{source}: line {listed(list(map(str, titles_at)), 5)} taken as a title")
    table.unread_lines = [f"line {n}" for n, own, _ in above if n in titles_at and _is_like_a_row(own, dialect, width)]
    return table


def _rows(source: str, lines: Iterator[_Line], names: list[str], known: Vocabulary) -> Iterator[tuple[int, str]]:
    """Without the comments. One that is another header would put the rows below it under the wrong names."""
    for number, line, is_comment in lines:
        if not is_comment:
            yield number, line
            continue
        named = [known.heading(word) for word in re.split(r"[\s,;]+", line.strip(), maxsplit=len(names))]
        if len(named) == len(names) and all(own.role for own in named) and named != list(map(known.heading, names)):
            raise InputError(f"{source}, line {number}: another header begins here. Save each block by itself")


def _is_like_a_row(line: str, dialect: _Dialect, width: int) -> bool:
    fields = dialect.split(line)
    has_number = any(dialect.number(cell) is not None for cell in fields)
    return len(fields) == width and (has_number or all(_BROKEN_CELL.fullmatch(cell.strip()) for cell in fields))


def _refuse_broken_rows(source: str, above: list[_Line], dialect: _Dialect, width: int, known: Vocabulary) -> None:
    """Titles stand above the header. Below it, only comments, rules and units may come before the first row."""
    is_below_header = False
    for number, line, is_comment in above:
        fields = [cell.strip() for cell in dialect.split(line)]
        has_number = any(dialect.number(cell) is not None for cell in fields)
        is_broken = any(map(_BROKEN_CELL.fullmatch, fields)) and _is_like_a_row(line, dialect, width)
        if not is_comment and not _is_numbering(line) and (is_broken or is_below_header and has_number):
            raise InputError(f"{source}, line {number}: {reprlib.repr(line)} is not a row of {width} numbers")
        is_below_header |= len(fields) == width and not has_number and any(known.heading(name).role for name in fields)


def _header(source: str, above: list[_Line], dialect: _Dialect, width: int) -> tuple[list[str], list[int]]:
    """The names from the last line above the data that fits them, and the lines that were passed over."""
    names, passed = [""] * width, []
    for number, line, is_comment in above[::-1]:
        fields = dialect.split(line)
        numeric = [dialect.number(cell) is not None for cell in fields if cell.strip()]
        if not is_comment and numeric[:1] == [True] and (all(numeric) or len(fields) == width):
            if [cell for cell in fields if cell] != list(map(str, range(max(len(numeric), 2)))):
                raise InputError(
                    f"{source}, line {number}: {reprlib.repr(line)} starts like a row, but is not {width} numbers"
                )
            passed.append(number)
            continue
        # Names with spaces in them, a comment with its own delimiter, and R's header without the index.
        splits = [fields, re.split(r"\s{2,}|\t", line.strip()), re.split(r"[\s,;]+", line.strip())]
        fitting = next((s for s in splits if len(s) == width), ["", *fields] if len(fields) == width - 1 > 1 else None)
        if fitting and not any(names) and not any(numeric) and any(map(str.isalpha, line)):
            names = [name.strip() for name in fitting]
        elif not is_comment:
            passed.append(number)
    return names, passed[::-1]


def _body(source: str, rows: Iterable[tuple[int, str]], dialect: _Dialect, names: list[str]) -> Table:
    width = len(names)
    places: list[int] = []
    parts: list[list[Column]] = [[] for _ in names]
    marks: dict[str, int] = {}
    words: list[str] = []
    while chunk := list(itertools.islice(rows, _CELLS_PER_CHUNK // width + 1)):
        split = [dialect.split(line) for _, line in chunk]
        for (number, line), fields in zip(chunk, split, strict=True):
            if len(fields) != width:
                if "".join(fields[width:]).strip() or len(fields) < width - 1:
                    raise InputError(
                        f"{source}, line {number}: {width} columns expected, not {len(fields)}, in {reprlib.repr(line)}"
                    )
                fields[:] = (fields + [""])[:width]
        for index, texts in enumerate(zip(*split, strict=True)):
            part = _converted(texts, dialect)
            if names[index].lower() == "quantity":
                words += texts
            if part.fault:
                part.fault = (part.fault[0] + len(places), part.fault[1])
            elif dialect.decimal_comma:
                for mark in {",", "."} & set("".join(texts)) - set(marks):
                    marks[mark] = next(number for (number, _), text in zip(chunk, texts, strict=True) if mark in text)
            parts[index].append(part)
        places += [number for number, _ in chunk]
    if len(marks) == 2:
        raise InputError(
            f"{source}: line {marks[',']} has a comma in a number and line {marks['.']} a point, so one of them may "
            "separate thousands. Save the file with one decimal mark"
        )
    columns = [
        Column(
            name,
            np.concatenate([p.values for p in own]),
            any(p.is_complex for p in own),
            next((p.fault for p in own if p.fault), None),
        )
        for name, own in zip(names, parts, strict=True)
    ]
    return Table(source, columns, np.array(places), quantities=[word.strip() for word in words])


def _converted(texts: tuple[str, ...], dialect: _Dialect) -> Column:
    try:
        if "_" not in "".join(texts):
            return column_of("", np.array(list(map(float, texts)), dtype=complex), False, texts)
    except ValueError:
        pass
    known = {text: dialect.number(text) for text in set(texts)}
    values = np.array([np.nan if known[text] is None else known[text] for text in texts], dtype=complex)
    return column_of("", values, any(isinstance(value, complex) for value in known.values()), texts)
