"""The one owner of a job's workers. It starts them when first needed, and lends them to one user at
a time, so that no reply can reach anybody but the caller."""

import contextlib
from collections.abc import Iterator

from islands.backends.base import Backend
from islands.backends.options import BackendOptions

# A worker counts as ready once it has imported this.
_WORKER_MODULE = "islands.experiment.coordination.worker"


class Workers:
    def __init__(self, where: BackendOptions) -> None:
        self.where = where
        self._cleanup, self._is_lent = contextlib.ExitStack(), False
        self._backend: Backend | None = None

    @contextlib.contextmanager
    def lent(self) -> Iterator[Backend]:
        """Lend the workers, all of them idle. A user may leave calls unanswered: their replies are
        dropped here."""
        if self._is_lent:
            raise AssertionError("the workers are already lent")
        self._backend = self._backend or self._cleanup.enter_context(
            self.where.open(_WORKER_MODULE)
        )
        while self._backend.busy:
            self._backend.wait(0.1)
        self._is_lent = True
        try:
            yield self._backend
        finally:
            self._is_lent = False

    def close(self) -> None:
        self._cleanup.close()
