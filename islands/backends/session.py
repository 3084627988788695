"""A job's way into Ray: a private node, a cluster that it joins, or the caller's own session."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from islands.backends.base import Event
from islands.errors import IslandsError

AUTH_ADVICE = (
    "RAY_AUTH_MODE must be the cluster's: `token`, with its token in RAY_AUTH_TOKEN or "
    "~/.ray/auth_token, or `disabled`"
)


class Pool(Protocol):
    def send(self, method: str, *arguments: Any, **keywords: Any) -> None:
        """Call a method of `ActorPool`."""

    def close(self) -> None: ...


# It takes the function to which the pool reports its events.
OpenPool = Callable[[Callable[[Event], None]], Pool]


class Session(NamedTuple):
    open_pool: OpenPool
    address: str | None  # None for a private Ray
    # A Ray task that calls us holds its CPUs while it only waits, and they may be the last.
    lent_cpus: int = 0
    reserved_cpus: int | None = None  # by its placement group, to which the job keeps
    # Before 2.61, Ray uses a token only if told to, and with one it starts no actor on a cluster
    # that has none. So the token is tried first, and then Ray's default.
    open_other_pool: OpenPool | None = None

    @property
    def is_private(self) -> bool:
        return self.address is None

    def failure_to_open(self, cause: str) -> IslandsError:
        if self.is_private:
            return IslandsError(f"could not start Ray: {cause}; --backend local needs no Ray")
        return IslandsError(
            f"could not join the Ray cluster at {self.address}: {cause}; run this on one of its "
            f"nodes, with the same Ray and Python; {AUTH_ADVICE}"
        )

    def loss(self, cause: str) -> IslandsError:
        lost = "the private Ray" if self.is_private else f"the Ray cluster at {self.address}"
        return IslandsError(
            f"lost {lost} ({cause}); with --out, `islands resume` goes on from what was stored"
        )
