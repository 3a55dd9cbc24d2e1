"""Where the studies put their table and their figure: in studies/, or in the folder given as an argument."""

import sys
from pathlib import Path

from qtm.formats import files, records
from qtm.plots import figures


def folder():
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "studies")
    path.mkdir(parents=True, exist_ok=True)
    files.check_writable(path / "table.csv")
    return path


def save(stem, rows, figure):
    files.write(stem.with_suffix(".csv"), records.csv_text(rows))
    figures.drawn(lambda: figure, stem.with_suffix(".png"))
    print(f"Wrote {stem}.csv and {stem}.png")
