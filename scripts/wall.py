"""A domain wall melts on the infinite chain. This is the figure of the README."""

import math

import numpy as np
from study_output import folder, save

import qtm

chain, times = qtm.Chain(math.inf, 1, units="spin"), np.linspace(0, 40, 41)
sz = qtm.observe(chain, "wall", times, "Sz", sites=range(-30, 30), atol=1e-3)
save(folder() / "wall", sz.records(), sz.plot())
