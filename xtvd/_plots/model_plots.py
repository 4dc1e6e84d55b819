"""``model.plot``: the pictures of what a fit learnt."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Readout = Callable[[Any], xr.Dataset]


class ModelPlots:
    """Pictures of a fit, given functions from a variable's name to its posterior and history.

    Every method takes ``variable``, as ``Model.posterior`` does; ``region``, a number from 0, for
    a fit by regions; and ``ax``: matplotlib Axes to draw in (one for each panel), a Figure to add
    them to, or None for a new pyplot figure. It returns the Axes, or an array of them.
    """

    def __init__(self, posterior: Readout, history: Readout) -> None:
        self._posterior, self._history = posterior, history

    def weights(
        self, variable: Hashable | None = None, time: Any = None, region: int = 0, ax: Any = None
    ) -> Any:
        """Draw the weight of each kept matrix over time, or the probabilities of the regimes.

        Parameters
        ----------
        time
            A period such as ``"2003"``, or ``slice(start, end)``. By default, the whole record.
        ax
            Each weight has a panel, unless this is a single Axes, which then holds them all.
        """
        from xtvd._plots.posterior import draw_weights, one_region

        return draw_weights(one_region(self._posterior(variable), region), time, ax)

    def loadings(
        self, variable: Hashable | None = None, states: Any = None, region: int = 0, ax: Any = None
    ) -> Any:
        """Map the loadings of the leading states; without positions, draw them by station.

        Parameters
        ----------
        states : int or list of int, optional
            Which states. By default the first four that were kept, or as many as there are Axes.
        """
        from xtvd._plots.posterior import draw_loadings, one_region

        return draw_loadings(one_region(self._posterior(variable), region), states, ax)

    def relevance(self, variable: Hashable | None = None, region: int = 0, ax: Any = None) -> Any:
        """Draw the share of variance of each state and matrix, and which were kept (two panels)."""
        from xtvd._plots.posterior import draw_relevance, one_region

        return draw_relevance(one_region(self._posterior(variable), region), ax)

    def bound(self, variable: Hashable | None = None, region: int = 0, ax: Any = None) -> "Axes":
        """Draw the lower bound at each iteration. A very low start is left below the axis."""
        from xtvd._plots.posterior import draw_bound, one_region

        return draw_bound(one_region(self._history(variable), region), ax)

    def __repr__(self) -> str:
        return "<xtvd pictures: weights(), loadings(), relevance(), bound()>"
