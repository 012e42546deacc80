"""The likelihood ratios of failures that a control was not fitted to, and what they say of its sample.

Weighted paths seldom show the weights that spoil them. Chains in the failure domain do: the share of them with a weight
above some size is the share of P that such weights hold, and their mean weight over P is one path's second moment.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array

_MOST_ITERATIONS = 30  # for the sample size, on which the weights that count depend
_UNSEEN_WEIGHT = 0.25  # of the sum of a sample's weights: one that large is missing from most samples


class HeldOut(NamedTuple):
    ratios: Annotated[Array, "state"]  # of each state's weight to P
    shares: Annotated[Array, "state"]  # that add up to 1

    def variance(self, target_cov: float, most_paths: float) -> float:
        """Of one path, over P².

        A weight that alone would move the mean by the target counts only as that much, since most samples lack it. So
        the sample size that follows stays below `most_paths` only if such weights hold less of P than the target.
        """
        moment = 1.0
        for _ in range(_MOST_ITERATIONS):
            paths = min(moment / target_cov**2, most_paths)
            moment = max(float(self.shares @ np.minimum(self.ratios, target_cov * paths)), 1.0)
        return moment - 1

    def unseen_share(self, paths: float) -> float:
        """Of P, that a sample of so many paths is likely to lack."""
        return float(self.shares @ (self.ratios > _UNSEEN_WEIGHT * paths))
