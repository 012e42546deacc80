"""Stochastic gradient descent for small matrices: Adam in the eigenvectors of their gradients (Vyas et al. 2024).

The features of a structure's state are strongly correlated, and plain Adam takes several times as many steps on them.
"""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array

_LEARNING_RATE = 0.025  # at the start; it falls linearly to zero
_WARM_UP = 20  # steps over which it first rises
_MOMENTUM = 0.9  # Adam's β₁ (Kingma and Ba 2015)
_SMOOTHING = 0.99  # its β₂
_COVARIANCE_SMOOTHING = 0.98  # of the gradients' products, whose eigenvectors are the axes
_STEPS_PER_ROTATION = 25  # between updates of the axes, which cost as much as a few steps
_EARLY_ROTATIONS = (1, 3, 6, 12)  # while the products are still changing fast
_LEAST_DEVIATION = 1e-9  # keeps a step finite where a gradient is zero


class Optimiser:
    """For matrices of these `shapes`, which lie flattened one after another, over so many `steps`."""

    def __init__(self, shapes: list[tuple[int, int]], steps: int) -> None:
        self._steps = steps
        self._taken = 0
        # The matrices are padded with zeros to one shape, so that each operation takes them all.
        rows, columns = np.max(shapes, axis=0)
        self._is_used = np.zeros((len(shapes), rows, columns), bool)
        for is_used, (height, width) in zip(self._is_used, shapes, strict=True):
            is_used[:height, :width] = True
        self._gradient = np.zeros(self._is_used.shape, np.float32)
        self._mean = np.zeros_like(self._gradient)
        self._square = np.zeros_like(self._gradient)  # along the axes
        self._row_products = np.zeros((len(shapes), rows, rows), np.float32)
        self._column_products = np.zeros((len(shapes), columns, columns), np.float32)
        self._row_axes = self._row_products
        self._column_axes = self._column_products

    def step(self, slopes: Annotated[Array, "parameter"]) -> Annotated[Array, "parameter"]:
        """What to subtract from the parameters, given the loss's derivatives by them."""
        self._taken += 1
        step = self._taken
        gradient = self._gradient
        gradient[self._is_used] = slopes
        self._row_products = _COVARIANCE_SMOOTHING * self._row_products + gradient @ gradient.mT.copy()
        self._column_products = _COVARIANCE_SMOOTHING * self._column_products + gradient.mT.copy() @ gradient
        if step in _EARLY_ROTATIONS or step % _STEPS_PER_ROTATION == 0:
            self._row_axes = np.linalg.eigh(self._row_products)[1]
            self._column_axes = np.linalg.eigh(self._column_products)[1]

        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        rotated, rotated_mean = self._row_axes.mT @ np.stack([gradient, self._mean]) @ self._column_axes
        self._square += (1 - _SMOOTHING) * (rotated * rotated - self._square)
        direction = self._row_axes @ (rotated_mean / (np.sqrt(self._square) + _LEAST_DEVIATION)) @ self._column_axes.mT
        rate = _LEARNING_RATE * min(step / _WARM_UP, 1 - (step - 1) / self._steps)
        rate *= math.sqrt(1 - _SMOOTHING**step) / (1 - _MOMENTUM**step)
        return rate * direction[self._is_used]
