"""How the weather's surprises go together across regions, which are fitted apart.

In a blackout every region errs by the same unforeseen weather. So a member gives all regions one
random mix of the record's own innovations, each region in its own states.
"""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.records.streams import Purpose, Stream

_MOST_STEPS = 512


@dataclass(frozen=True)
class Innovations:
    """One region's innovations at J steps, the same in every region, made white.

    `shared` is (J, D). `rest`, (D, D), projects on the directions that those steps do not span.
    """

    shared: Floats
    rest: Floats

    @classmethod
    def of(cls, states: Floats, size: int) -> "Innovations":
        """From ⟨z⟩ at every step, (N, E), whose first `size` columns are the states."""
        steps = np.arange(1, len(states))
        steps = np.random.default_rng(0).permutation(steps)[:_MOST_STEPS]
        before, after = states[steps - 1].astype(float), states[steps, :size].astype(float)
        surprises = after - before @ np.linalg.lstsq(before, after, rcond=1e-6)[0]
        left, sizes, right = np.linalg.svd(surprises, full_matrices=False)
        spanned = sizes > 1e-3 * np.sqrt(len(steps))  # the model's innovations have an sd of 1
        left, right = left[:, spanned], right[spanned]
        return cls(left @ right, np.eye(size) - right.T @ right)

    def correlated(self, noise: Floats, common: Stream, start: int) -> Floats:
        """White `noise` for the steps from `start`, (n, D), made to agree with other regions'."""
        mix = common.normal(Purpose.STATES, start, start + len(noise), len(self.shared))
        return mix @ self.shared + noise @ self.rest
