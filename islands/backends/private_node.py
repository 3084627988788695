"""Starting a Ray node that contacts nothing.

`ray.init` would also start a dashboard process, which probes cloud metadata addresses even with
statistics off and takes a third of the start-up time.
"""

import contextlib
import sys
from typing import Any

from ray._private.node import Node
from ray._private.parameter import RayParams


class BareNode(Node):
    def start_api_server(self, **options: Any) -> None:
        self._webui_url = None


def start_node(folder: str, *, head: bool, **options: Any) -> Node:
    _raise_open_file_limit()
    parameters = RayParams(
        temp_dir=folder,
        node_ip_address="127.0.0.1",
        num_gpus=0,
        # Otherwise, on a machine with TPUs, Ray asks the cloud's metadata server about them.
        resources={"TPU": 0},
        include_dashboard=False,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
        **options,
    )
    return BareNode(parameters, head=head, shutdown_at_exit=False, ray_init_cluster=head)


def _raise_open_file_limit() -> None:
    """Raise the limit, which Ray's servers inherit: they hold several sockets for each actor."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (hard, 65536, 10240):  # macOS refuses its own hard limit
        with contextlib.suppress(ValueError, OSError):
            if soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return
