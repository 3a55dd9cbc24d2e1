"""A log whose lines read `name = value name = value`, as a table."""

import re

import numpy as np

from qtm.formats import cells
from qtm.formats.columns import Hints
from qtm.formats.headings import SETTINGS, VALUE_ROLES
from qtm.formats.tables import MOST_COLUMNS, Table, column_of
from qtm.formats.text import COMMENT_MARKS
from qtm.model.errors import InputError

_NAME = re.compile(r"([^\s=,;:]{1,60}(?::[\d.]+)*)(?: *= *|: +(?=[-+.\d]))")
_STARTS_WITH_NUMBER = re.compile(r'[\s"(]*[-+]?[.,]?\d[\d.,eEdD+-]*(?:[\s";]|$)')


def is_log(text: str) -> bool:
    """A table may have such lines as its title, but its rows have none."""
    lines = [line for line in text[:100_000].splitlines() if not line.lstrip().startswith(COMMENT_MARKS)]
    rows = sum("=" not in line and bool(_STARTS_WITH_NUMBER.match(line)) for line in lines)
    return not rows and any(_pairs(line) for line in lines)


def _pairs(line: str) -> list[tuple[str, str]]:
    """A value is the first word after its sign. Its decimal mark may be a comma."""
    _, *parts = _NAME.split(cells.joined(line.replace("\t", " "))) if "=" in line or ": " in line else [""]
    words = (re.sub(r"(?<=\d),(?=\d)", ".", (text.split() or [""])[0].rstrip(",;")) for text in parts[1::2])
    return list(zip(parts[::2], words, strict=True))


def from_log(source: str, text: str, hints: Hints) -> Table:
    """A row ends where a name comes again, or where settings follow a result. Settings hold until they are changed."""
    rows: list[dict[str, str]] = [{}]
    places, roles, fresh = [1], dict[str, str](), set[str]()
    for number, line in enumerate(text.splitlines(), 1):
        pairs = [] if line.lstrip().startswith(COMMENT_MARKS) else _pairs(line)
        roles |= {name: hints.names.heading(name).role for name, _ in pairs if name not in roles}
        own = {name for name, _ in pairs}
        if len(own) < len(pairs) or len(roles) > MOST_COLUMNS:
            raise InputError(f"{source}, line {number}: a name comes twice, or the log has too many names")
        has_result = any(roles[name] in VALUE_ROLES for name in fresh)
        if own & fresh or has_result and any(roles[name] in SETTINGS for name in own):
            rows.append({name: value for name, value in rows[-1].items() if roles[name] in (*SETTINGS, "t", "beta")})
            places.append(number)
            fresh = set()
        rows[-1].update(pairs)
        fresh |= own
        places[-1] = number if pairs else places[-1]
    # A row without a result may be a line of progress, or a run that failed.
    kept = [k for k, row in enumerate(rows) if any(roles[name] in VALUE_ROLES for name in row)] or range(len(rows))
    columns = []
    for name in roles:
        texts = [rows[k].get(name, "") for k in kept]
        values = [np.nan if (value := cells.number(own)) is None else value for own in texts]
        columns.append(column_of(name, np.array(values, dtype=complex), complex in map(type, values), texts))
    unread = [f"line {places[k]}" for k in sorted(set(range(len(rows))) - set(kept))]
    return Table(source, columns, np.array(places)[kept], unread_lines=unread)
