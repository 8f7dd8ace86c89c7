"""Run one function over many items, in chunks of bounded size, on every device."""

import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from degjax.numerics.compiling import jit
from degjax.numerics.precision import float64


def bucket(size: int, least: int = 1, base: int = 2) -> int:
    """The first of least, least·base, least·base², ... that holds `size`.

    Arrays are padded to these few sizes so that compiled programs are reused.
    """
    padded = least
    while padded < size:
        padded *= base
    return padded


def take(tree: Any, index: Any) -> Any:
    """Index the leading axis of every array in `tree`."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def concatenate(trees: list[Any]) -> Any:
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


@functools.lru_cache(maxsize=512)
def program(
    function: Callable[..., Any], static: Hashable, devices: tuple[Any, ...] = (), quick: bool = False
) -> Any:
    """The compiled `(shared, each)` map of `function`, with `each` split over `devices` if there are any."""
    mapped = jax.vmap(functools.partial(function, static), in_axes=(None, 0))
    if devices:
        mesh = jax.sharding.Mesh(np.array(devices), ("items",))
        whole, split = jax.sharding.PartitionSpec(), jax.sharding.PartitionSpec("items")
        mapped = jax.shard_map(mapped, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    return jit(mapped, quick)


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Callable[[int], Any]]:
    """A function that advances a bar on standard error; without a label it does nothing."""
    if not label:
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, leave=False) as bar:
        yield bar.update


def batched(function: Callable[..., Any], static: Hashable, quick: bool = False) -> Callable[..., Any]:
    """Map `function(static, shared, item)` over the leading axis of a pytree, returning NumPy arrays.

    Each device gets `chunk` items at a time. A short batch runs in a smaller chunk (a power of 4)
    unless `shrink` is off. The chunk never depends on the number of devices, so neither do the results.
    Control returns to Python between chunks, which is where Ctrl-C takes effect. `quick` is as in `jit`.
    """

    @float64
    def run(
        shared: Any, each: Any, chunk: int = 256, progress: str | None = None, shrink: bool = True
    ) -> Any:
        total = len(jax.tree.leaves(each)[0])
        if shrink:
            chunk = min(chunk, bucket(total, base=4))
        devices = tuple(jax.local_devices()) if total > chunk and jax.local_device_count() > 1 else ()
        compiled = program(function, static, devices, quick)
        width = chunk * max(len(devices), 1)
        if total == width:
            return jax.tree.map(np.asarray, compiled(shared, each))

        def launch(first: int) -> Any:
            return compiled(shared, take(each, np.minimum(np.arange(first, first + width), total - 1)))

        parts, ahead = [], launch(0)
        with progress_bar(progress, total) as advance:
            for first in range(0, total, width):
                # The next chunk is queued before this one is awaited, so the device does not idle.
                result, ahead = ahead, launch(first + width) if first + width < total else None
                real = min(width, total - first)
                parts.append(jax.tree.map(lambda leaf, real=real: np.asarray(leaf)[:real], result))
                advance(real)
        return concatenate(parts)

    return run


@float64
def across_processes(work: Callable[[int], Any], jobs: int) -> list[Any]:
    """`[work(0), ..., work(jobs - 1)]`, with the jobs dealt out among the processes of `jax.distributed`.

    Every process must make the same call, and each gets the whole list. The results are pytrees of
    arrays with the same shapes for every job.
    """
    processes, rank = jax.process_count(), jax.process_index()
    if processes == 1 or jobs < processes:
        return [work(job) for job in range(jobs)]
    from jax.experimental import multihost_utils

    mine = [work(job) for job in range(rank, jobs, processes)]
    mine += mine[-1:] * (-(-jobs // processes) - len(mine))
    everyone = multihost_utils.process_allgather(jax.tree.map(lambda *leaves: np.stack(leaves), *mine))
    return [take(everyone, (job % processes, job // processes)) for job in range(jobs)]
