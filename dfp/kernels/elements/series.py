"""A damper or a slider in series with a spring, solved implicitly so that no sharpness limits the step.

The rate of the whole is the damper's plus flexibility · dF/dt. The brace's share of dF/dt is a second-order
backward difference. A brace that is missing, or too stiff for the step, is made up to `least_flexibility` by a
first-order one: that is the damper's effect on the rate within the step, which damps any chatter. It vanishes
with the square of the step, so the scheme remains of second order.
"""

from typing import Any

from dfp.kernels.simd.jit import inline


@inline
def least_flexibility(mobility: Any, h: float) -> Any:
    """Of a spring that turns its mass through one radian in a step, which is half of what is stable."""
    return mobility * (h * h)


@inline
def balance(rate: Any, force: Any, change: Any, flexibility: Any, mobility: Any, h: float) -> Any:
    """The two terms in: compliance · new force + the damper's rate = trial rate. `change` is the last dF/dt."""
    lacking = max(least_flexibility(mobility, h) - flexibility, 0.0)
    compliance = (1.5 * flexibility + lacking) * (1 / h)
    return compliance, rate + compliance * force + 0.5 * flexibility * change
