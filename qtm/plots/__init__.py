"""Figures, drawn from plain arrays. They lie below the studies, whose results offer `.plot()`."""

from typing import TYPE_CHECKING

from qtm.numerics.lazy import lazy_names

if TYPE_CHECKING:
    from qtm.plots import figures as figures
    from qtm.plots import results as results
    from qtm.plots import states as states
    from qtm.plots import verification as verification
else:
    # Importing matplotlib takes longer than most jobs.
    __all__, __getattr__, __dir__ = lazy_names(__name__, {}, modules=("figures", "results", "states", "verification"))
