"""The Ray Tune trial of a search. It fits the points of one slice of the grid in turn, and reports each."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ray import tune

from distfuse.data.blocks import Blocks
from distfuse.distributed.actors import Source
from distfuse.distributed.rows import open_blocks
from distfuse.threads import using_threads

Config = dict[str, Any]
Row = dict[str, Any]
Walker = Callable[[Config], Iterator[Row]]


class Fits(tune.Trainable):
    """Its blocks and its walker outlive a trial, and serve the next one that Tune gives to this actor."""

    def setup(  # type: ignore[override]
        self, config: Config, sources: Sequence[Source], shards: int, make_walker: Callable[[Blocks], Walker]
    ) -> None:
        self._stack = contextlib.ExitStack()
        self._walk = make_walker(self._stack.enter_context(open_blocks(sources, shards)))
        self.reset_config(config)

    def reset_config(self, new_config: Config) -> bool:
        self._rows, self._last = self._walk(new_config), Row()
        return True

    def step(self) -> Row:
        # Ending a step after the last fit lets the next round be queued while Tune can still reuse this actor.
        with using_threads(1):
            row = next(self._rows, None)
        if row is None:
            return {**self._last, "done": True}
        self._last = row
        print(self.config["name"], *(f"{name}={value}" for name, value in row.items()), flush=True)  # for the dashboard
        return dict(row)

    def cleanup(self) -> None:
        self._stack.close()


def trainable(sources: Sequence[Source], shards: int, make_walker: Callable[[Blocks], Walker]) -> type:
    """`Fits` with its arguments, and a bundle for each actor. With actors the trial only waits, and takes no CPU."""
    bundles: list[dict[str, float]] = [{}, *[{"CPU": 1.0}] * shards] if shards else [{"CPU": 1.0}]
    bound = tune.with_parameters(Fits, sources=sources, shards=shards, make_walker=make_walker)
    # Ray's dashboard shows the class's name.
    return type("FoldFits", (tune.with_resources(bound, tune.PlacementGroupFactory(bundles)),), {})
