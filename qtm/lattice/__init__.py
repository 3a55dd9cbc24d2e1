"""The lattice route: six-vertex rows, and the quantum transfer matrix across them."""

from typing import TYPE_CHECKING

from qtm.numerics.lazy import lazy_names

if TYPE_CHECKING:
    from qtm.lattice.operators import Monodromy as Monodromy
    from qtm.lattice.operators import double_row as double_row
    from qtm.lattice.operators import monodromy as monodromy
    from qtm.lattice.operators import r_matrix as r_matrix
    from qtm.lattice.operators import transfer_matrix as transfer_matrix
    from qtm.lattice.operators import word_trace as word_trace
    from qtm.lattice.schedules import schedule_weights as schedule_weights
    from qtm.lattice.words import word as word
else:
    __all__, __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "operators": "Monodromy double_row monodromy r_matrix transfer_matrix word_trace",
            "schedules": "schedule_weights",
            "words": "word",
        },
    )
