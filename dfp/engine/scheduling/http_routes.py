"""A route for a scheduler's HTTP port, at which Kubernetes' autoscaler asks how many workers are wanted.

Dask offers it only together with one that retires workers, and that port has no TLS. This one changes nothing.
"""

from distributed.http.scheduler.api import AdaptiveTargetHandler

routes: list[tuple[str, type, dict[str, object]]] = [("/api/v1/adaptive_target", AdaptiveTargetHandler, {})]
