"""The process that is Ray's driver for one job, and starts the private node if there is one.

Ray ends a driver whose node dies, and reads its settings from the environment once. Both are
reasons to keep it out of the caller's process. When the caller goes, even by SIGKILL, this process
removes every trace of the node.
"""

import contextlib
import os
import shutil
import signal
import time
from multiprocessing.connection import Connection, Listener
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any, NoReturn

import psutil

from islands.backends.base import Event, Failed
from islands.host.processes import kill_descendants, wait_for_the_end_of

KEY_VARIABLE = "ISLANDS_DRIVER_KEY"
_LEAVE_SECONDS = 1.0


def main(caller: str, socket: str, folder: str, cpus: str, address: str = "") -> None:
    """Serve the caller's orders. With no address, start a node of the given number of CPUs in the
    folder."""
    Thread(target=_leave_with, args=(int(caller), folder), daemon=True).start()
    with Listener(socket, authkey=os.environ.pop(KEY_VARIABLE).encode()) as listener:
        connection: Any = listener.accept()
    orders = SimpleQueue[Any]()
    sending = Lock()
    is_private = not address
    Thread(target=_read, args=(connection, orders, folder, is_private), daemon=True).start()

    def report(event: Event) -> None:
        with sending, contextlib.suppress(OSError):
            connection.send(event)

    try:
        import ray

        from islands.backends.actor_pool import ActorPool

        options: dict[str, Any] = {}
        if is_private:
            from islands.backends.private_node import start_node

            # Ray opens its folder to all users, so that lies inside ours, which only we can enter.
            rays_folder = os.path.join(folder, "ray")
            options["_temp_dir"] = rays_folder
            # On Linux, Ray's processes die with the thread that started them: so the main one does.
            address = start_node(rays_folder, head=True, num_cpus=int(cpus)).gcs_address
        ray.init(address, configure_logging=False, log_to_driver=False, **options)
        pool = ActorPool(report)
        while order := orders.get():
            order(pool)
        pool.close()
        ray.shutdown()
    except Exception as error:
        report(Failed(_first_sentence_of(error)))
    _leave(folder)


def _first_sentence_of(error: Exception) -> str:
    text = str(error).strip() or repr(error)
    return text.splitlines()[0].partition(". ")[0]


def _read(connection: Connection, orders: SimpleQueue[Any], folder: str, is_private: bool) -> None:
    with contextlib.suppress(EOFError, OSError):
        while order := connection.recv():
            orders.put(order)
    # Nothing in a private node needs saving, so it is spared Ray's slow, graceful shutdown.
    if not is_private:
        orders.put(None)
        time.sleep(_LEAVE_SECONDS)
    _leave(folder)


def _leave_with(caller: int, folder: str) -> None:
    """Watch the caller's process, since the connection outlives it if it has forked."""
    wait_for_the_end_of(caller)
    _leave(folder)


def _leave(folder: str) -> NoReturn:
    kill_descendants(psutil.Process())
    shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # this process, and whatever the node started meanwhile
    os._exit(0)
