"""The Ray actor that holds a worker. It travels by value, and so imports our modules late."""

import contextlib
import importlib.abc
import importlib.machinery
import importlib.util
import io
import os
import pickle
import socket
import sys
from functools import partial
from pkgutil import resolve_name
from typing import Any

ABOUT_TO_COMPILE = "about to compile"  # the value of a call that is to be made again
# Of what a user's function prints, the characters that one reply carries back.
_MOST_PRINTED = 100_000

Caller = tuple[str, str, str]  # the coordinator's machine, working folder and import path


class ShippedSources(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """This finder imports the coordinator's copy of the package, whatever a node has installed."""

    def __init__(self, sources: dict[str, bytes]) -> None:
        self.sources = sources
        installed = importlib.util.find_spec("islands")
        self._installed_folders = getattr(installed, "submodule_search_locations", None) or []

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        file = self._file_of(name)
        if file is None:
            return None
        return importlib.util.spec_from_loader(name, self, is_package=file.endswith("__init__.py"))

    def exec_module(self, module: Any) -> None:
        file = self._file_of(module.__name__)
        assert file is not None
        exec(self._code_of(file), module.__dict__)

    def _code_of(self, file: str) -> Any:
        """Where the node has the same file, use its bytecode, so that the actor starts sooner."""
        for folder in self._installed_folders:
            path = os.path.join(folder, file)
            loader = importlib.machinery.SourceFileLoader(file, path)
            if os.path.isfile(path) and loader.get_data(path) == self.sources[file]:
                return loader.get_code(file)
        return compile(self.sources[file], f"<shipped>/islands/{file}", "exec")

    def _file_of(self, name: str) -> str | None:
        package, *parts = name.split(".")
        if package != "islands":
            return None
        files = ("/".join([*parts, "__init__.py"]), "/".join(parts) + ".py")
        return next((file for file in files if file in self.sources), None)


class IslandsWorker:
    def start(self, sources: dict[str, bytes], worker_class: str, caller: Caller) -> dict[str, Any]:
        """Return the `node`'s address and Ray's name for the `host`. Add the `fault` if it cannot
        work."""
        import ray

        node = ray.util.get_node_ip_address()
        started = {"node": node, "host": ray.get_runtime_context().get_node_id()}
        self._awaits_repeat = False
        for name in list(sys.modules):
            if name.partition(".")[0] == "islands":
                del sys.modules[name]
        sys.meta_path.insert(0, ShippedSources(sources))
        try:
            self._new_worker = partial(resolve_name(worker_class), node)
            self._worker = self._new_worker()
        except Exception as error:
            return started | {"fault": f"{type(error).__name__}: {error}"}
        from islands.backends.shipping import import_roots
        from islands.host.signals import reset_signals_in_forks

        reset_signals_in_forks()
        if "working_dir" not in ray.get_runtime_context().runtime_env:
            _follow(caller)
        self._first_folder = os.getcwd()
        self._first_variables = dict(os.environ)
        self._first_modules = import_roots().keys()
        return started

    def release(self) -> None:
        """Become as new for the next job, or else end: a module of the user's cannot be unloaded,
        and may be edited meanwhile."""
        import psutil

        from islands.backends.pickling import forget_definitions
        from islands.backends.shipping import import_roots
        from islands.host.processes import kill_descendants

        forget_definitions()
        process = psutil.Process()
        try:
            os.chdir(self._first_folder)
            self._worker = self._new_worker()
            is_as_new = (
                import_roots().keys() <= self._first_modules
                and os.environ == self._first_variables
                and not process.children()
            )
        except Exception:
            is_as_new = False
        if not is_as_new:
            kill_descendants(process)
            os._exit(0)

    def ping(self) -> bool:
        return True

    def repeat(self, message: bytes, problem: Any = None) -> bytes | None:
        """Make the call that was about to compile."""
        self._awaits_repeat = False
        return self.call(message, problem)

    def call(self, message: bytes, problem: Any = None) -> bytes | None:
        """Return a call's value and error, and what it printed. The calls behind one that is to be
        repeated are dropped, and will come again after it."""
        from islands.backends.base import outcome_of

        if self._awaits_repeat:
            return None
        self._take(problem)
        output = io.StringIO()
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            value, error = outcome_of(lambda: self._run(message))
        printed = output.getvalue()
        if len(printed) > _MOST_PRINTED:
            printed = "[earlier output is left out]\n" + printed[-_MOST_PRINTED:]
        return pickle.dumps((value, error, printed), pickle.HIGHEST_PROTOCOL)

    def _take(self, problem: Any) -> None:
        if problem is not None:
            pickled, buffers = problem
            self._worker.problem = pickle.loads(pickled, buffers=buffers)

    def _run(self, message: bytes) -> Any:
        from islands.backends.pickling import unpickled
        from islands.errors import AboutToCompile, AlgorithmError

        try:
            method, arguments = unpickled(message)
        except Exception as error:
            raise AlgorithmError(
                f"a Ray worker cannot load your function: {type(error).__name__}: {error}; "
                "install what it imports on every node, or use --backend local"
            ) from None
        try:
            return getattr(self._worker, method)(*arguments)
        except AboutToCompile:
            self._awaits_repeat = True
            return ABOUT_TO_COMPILE


def _follow(caller: Caller) -> None:
    """On the coordinator's machine, find the files and modules that it does."""
    machine, folder, import_path = caller
    if machine == socket.gethostname():
        with contextlib.suppress(OSError):  # the node may be another user's
            os.chdir(folder)
        sys.path += [each for each in import_path.split(os.pathsep) if each not in sys.path]
