"""What a sampler and its fields both tell of their splines."""

from __future__ import annotations

from . import _core


class InSpace:
    """Has the splines of one level and degree on a surface."""

    _basis: _core.Basis

    @property
    def level(self) -> int:
        """The level, as given or chosen. Each patch has 2**level × 2**level elements."""
        return self._basis.level

    @property
    def degree(self) -> int:
        """The degree of the splines."""
        return self._basis.degree

    @property
    def dofs(self) -> int:
        """The number of coefficients of a field."""
        return self._basis.dofs
