"""The means of a sweep over its seeds."""

import math
from collections.abc import Iterable

import numpy as np

from qtm.formats.records import Record
from qtm.studies.sweep.points import Stored
from qtm.studies.sweep.specification import Point

# The columns of a record that depend on the seed. All others say which record it is.
_NUMBERS = {"value", "re", "im", "error", "log_re", "log_im", "rate", "rate_error", "method", "magnons"}

COLUMNS = ("mean", "standard_error", "error", "count", "failed")


def means(points: Iterable[tuple[Point, Stored]]) -> list[Record]:
    """A row for each other point and each of its records. failed: the seeds that are not in its mean.

    A complex quantity has `mean_im` too, and its standard error is that of both parts together.
    """
    groups: dict[tuple[tuple[str, object], ...], list[Stored]] = {}
    for point, stored in points:
        groups.setdefault(tuple((key, value) for key, value in point.items() if key != "seed"), []).append(stored)
    rows = []
    for settings, seeds in groups.items():
        kept = {"method"} if dict(settings)["task"] == "crosscheck" else set()
        by_record: dict[tuple[tuple[str, object], ...], dict[int, Record]] = {}
        for seed, stored in enumerate(seeds):
            for row in stored["results"] if stored["status"] == "ok" else ():
                # A time that is listed twice is still one sample.
                names = tuple(item for item in row.items() if item[0] not in _NUMBERS - kept)
                by_record.setdefault(names, {})[seed] = row
        for names, own in by_record.items() or [((), {})]:
            inputs = {"input_" + key if key in (*dict(names), *COLUMNS) else key: value for key, value in settings}
            rows.append(dict(names) | _of_record(list(own.values()), len(seeds)) | inputs)
    return rows


def _of_record(rows: list[Record], seeds: int) -> Record:
    numbers = [(row.get("value", row.get("re")), row.get("im", 0.0), row["error"]) for row in rows]
    table = np.array([own for own in numbers if None not in own]).reshape(-1, 3)
    count, means = len(table), table.mean(axis=0).tolist() if len(table) else [None] * 3
    spread = math.sqrt(table[:, :2].var(axis=0, ddof=1).sum() / count) if count > 1 else None
    parts = {"mean": means[0]} | ({"mean_im": means[1]} if rows and "im" in rows[0] else {})
    return parts | {"standard_error": spread, "error": means[2], "count": count, "failed": seeds - count}
