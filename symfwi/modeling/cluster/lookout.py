"""The names under which jobs know `monitor`."""

from symfwi.modeling.cluster.monitor import POLL_SECONDS as GLANCE
from symfwi.modeling.cluster.monitor import WorkerMonitor as Lookout
from symfwi.modeling.cluster.monitor import monitor_of as lookout_of

__all__ = ["GLANCE", "Lookout", "lookout_of"]
