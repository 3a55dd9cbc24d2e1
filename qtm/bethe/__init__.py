"""The Bethe route: wave functions, the sum over Bethe states, and the contour integrals that resum it."""

from typing import TYPE_CHECKING

from qtm.numerics.lazy import lazy_names

if TYPE_CHECKING:
    from qtm.bethe.functions import energy as energy
    from qtm.bethe.functions import gaudin_determinant as gaudin_determinant
    from qtm.bethe.functions import gaudin_matrix as gaudin_matrix
    from qtm.bethe.functions import izergin_korepin as izergin_korepin
    from qtm.bethe.functions import scattering_matrix as scattering_matrix
    from qtm.bethe.functions import wave_function as wave_function
else:
    __all__, __getattr__, __dir__ = lazy_names(
        __name__,
        {"functions": "energy gaudin_determinant gaudin_matrix izergin_korepin scattering_matrix wave_function"},
    )
