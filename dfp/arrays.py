"""The array types that every layer names.

An array states its axes in its type: by one of these names, or as `Annotated[Array, "threshold, time"]`.
Paths lie on the last axis.
"""

from typing import Annotated, Any

from numpy.typing import NDArray

Array = NDArray[Any]

Times = Annotated[Array, "time"]
Frequencies = Annotated[Array, "frequency"]  # in radians per unit of time
PerPath = Annotated[Array, "path"]
PerThreshold = Annotated[Array, "threshold"]
Curves = Annotated[Array, "threshold, time"]
Normals = Annotated[Array, "number, path"]  # independent and standard normal
LoadValues = Annotated[Array, "step, input, path"]
Responses = Annotated[Array, "time, channel, path"]

# A parameter of a structure or a load: one number, or one for each path once its distribution is drawn.
Values = float | Array
