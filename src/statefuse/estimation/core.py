"""What an estimator and the command line ask of the machinery for one kind of model."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from ..sensors import Sensors
from .run import Run
from .step import Step


class Setup(NamedTuple):
    start: str
    window: int | None
    cache_bytes: int
    effort: float
    sensors: Sensors | None = None
    wrong: int = 0


class Core(Protocol):
    """An *item* is an observation in the core's own form, as `read_trace` gives it."""

    vocabulary: Any  # What `read_trace` needs to make items.

    def reset(self, start: str | None) -> None: ...

    def update(self, observation: object) -> Step[Any]: ...

    def run(self, observations: Iterable[object]) -> Run[Any]: ...

    def current(self) -> Any:
        """The latest prediction."""

    def ahead(self, states: Any, horizon: int) -> Any: ...

    def expected(self) -> Any: ...

    def item(self, observation: object) -> Any: ...

    def take(self, item: Any) -> Step[Any]: ...

    def skip_possible(self, items: Any) -> int:
        """Take leading items that are possible, if that is quicker than one by one. Count them."""

    def spelled(self, item: Any) -> str | list[str]: ...

    def why_impossible(self, item: Any) -> list[str]:
        """Lines that explain the empty estimate of the item just taken."""
