"""Whittle–Matérn Gaussian random fields on CAD parts, meshes and NURBS surfaces.

>>> import isofield
>>> sampler = isofield.Sampler(isofield.Surface("sphere"), nu=1, range=0.4, sigma=1)
>>> sampler.sample(100, seed=1).at([[0, 0, 1], [1, 0, 0]]).shape
(100, 2)

Bad input raises `ValueError`, and work that fails on the way `RuntimeError`. Warnings are `IsofieldWarning`s.
"""

import os

from . import _core, _progress  # noqa: F401  # A long call must not have to import it.
from ._checks import IsofieldWarning
from ._core import VERSION as __version__
from ._fields import Fields, Mesh, Moments, open
from ._model import Parameters
from ._sampler import Sampler
from ._surface import Surface

__all__ = ["Fields", "IsofieldWarning", "Mesh", "Moments", "Parameters", "Sampler", "Surface", "__version__", "open"]

os.register_at_fork(
    before=_core.before_fork,
    after_in_parent=lambda: _core.after_fork(False),
    after_in_child=lambda: _core.after_fork(True),
)
