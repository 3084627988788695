"""The Ray actor that holds a worker. It travels by value, and so imports our modules late."""

import contextlib
import importlib.abc
import importlib.machinery
import importlib.util
import io
import os
import pickle
import sys
from pkgutil import resolve_name
from typing import Any

ABOUT_TO_COMPILE = "about to compile"  # the value of a call that is to be made again
# Of what a user's function prints, the characters that one reply carries back.
_MOST_PRINTED = 100_000


class ShippedSources(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """This finder imports the coordinator's copy of the package, whatever a node has installed."""

    def __init__(self, sources: dict[str, bytes]) -> None:
        self.sources = sources
        installed = importlib.util.find_spec("islands")
        self._installed = (installed and installed.submodule_search_locations) or []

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
        for path in (os.path.join(folder, file) for folder in self._installed):
            loader = importlib.machinery.SourceFileLoader(file, path)
            if os.path.isfile(path) and loader.get_data(path) == self.sources[file]:
                return loader.get_code(file)
        return compile(self.sources[file], f"<shipped>/islands/{file}", "exec")

    def _file_of(self, name: str) -> str | None:
        package, *parts = name.split(".")
        files = ("/".join([*parts, "__init__.py"]), "/".join(parts) + ".py")
        return next((f for f in files if package == "islands" and f in self.sources), None)


class IslandsWorker:
    def start(
        self, sources: dict[str, bytes], worker_class: str, listens: bool
    ) -> tuple[str, str, Any, Any]:
        """Return this node's address and Ray's name for it, why it cannot work if it cannot, and
        where it takes direct calls."""
        import ray

        node = ray.util.get_node_ip_address()
        host = ray.get_runtime_context().get_node_id()
        self._printed = ""
        for name in [name for name in sys.modules if name.partition(".")[0] == "islands"]:
            del sys.modules[name]
        sys.meta_path.insert(0, ShippedSources(sources))
        try:
            self._worker = resolve_name(worker_class)(node)
        except Exception as error:
            return node, host, f"{type(error).__name__}: {error}", None
        from islands.backends.direct_calls import Listener

        if not listens:
            return node, host, None, None
        self._listener = Listener(node, self.call)
        return node, host, None, self._listener.address

    def serve(self, problem: Any = None) -> None:
        """Answer direct calls, until one needs another problem. They so run in the main
        thread, where a user's function can handle signals."""
        self._take(problem)
        self._listener.serve()

    def end(self) -> None:
        os._exit(1)

    def _take(self, problem: Any) -> None:
        if problem is not None:
            self._worker.problem = pickle.loads(problem[0], buffers=problem[1])

    def call(self, message: bytes, problem: Any = None, is_from_a_peer: bool = False) -> bytes:
        """Return a call's value and error, and for the coordinator what has been printed."""
        from islands.backends.base import outcome_of
        from islands.errors import AboutToCompile, AlgorithmError

        self._take(problem)

        def called() -> Any:
            try:
                method, arguments = pickle.loads(message)
            except Exception as error:
                raise AlgorithmError(
                    f"a Ray worker cannot load your function: {type(error).__name__}: {error}; "
                    "install what it imports on every node, or use --backend local"
                ) from None
            try:
                return getattr(self._worker, method)(*arguments)
            except AboutToCompile:
                return ABOUT_TO_COMPILE

        with (
            contextlib.redirect_stdout(io.StringIO()) as output,
            contextlib.redirect_stderr(output),
        ):
            value, error = outcome_of(called)
        printed = self._printed + output.getvalue()
        if len(printed) > _MOST_PRINTED:
            printed = "[earlier output is left out]\n" + printed[-_MOST_PRINTED:]
        self._printed, printed = (printed, "") if is_from_a_peer else ("", printed)
        return pickle.dumps((value, error, printed), pickle.HIGHEST_PROTOCOL)
