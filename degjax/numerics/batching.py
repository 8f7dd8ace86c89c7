"""Run one function over many items, in chunks of bounded size, on the devices that the user allows."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import EllipsisType
from typing import TypeAlias, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import PyTree

from degjax.numerics.arrays import AnyArray
from degjax.numerics.precision import float64

Tree = TypeVar("Tree")
#: What `jax.set_mesh` takes to set none; JAX 0.9 does not take None.
NO_MESH = Mesh(np.empty((), dtype=object), ())
_Axis: TypeAlias = int | np.integer | slice | Sequence[int] | AnyArray | EllipsisType | None


def bucket(size: int, least: int = 1, base: int = 2) -> int:
    """The first of least, least·base, least·base², ... that holds `size`.

    Arrays are padded to these few sizes so that compiled programs are reused.
    """
    padded = least
    while padded < size:
        padded *= base
    return padded


def take(tree: Tree, index: _Axis | tuple[_Axis, ...]) -> Tree:
    """Index every array in `tree`."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def concatenate(trees: list[Tree]) -> Tree:
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def mapped(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """`jax.vmap`, left out for a lone item: it slows tracing, and makes every loop and branch do more work."""

    def each(*items: PyTree[jax.Array]) -> Tree:
        lone = len(jax.tree.leaves(items)[0]) == 1
        return take(function(*take(items, 0)), None) if lone else jax.vmap(function)(*items)

    return each


def _default_device() -> "jax.Device | str | None":
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def devices() -> tuple[jax.Device, ...]:
    """This process's devices: those of the user's mesh, or else the user's default device, or else all."""
    mesh, default = jax.sharding.get_mesh(), _default_device()
    if not mesh.empty and mesh.local_devices:
        return tuple(mesh.local_devices)
    return (default,) if isinstance(default, jax.Device) else tuple(jax.local_devices(backend=default))


def on_cpu() -> bool:
    return devices()[0].platform == "cpu"


@contextmanager
def _running_on(chosen: tuple[jax.Device, ...]) -> Iterator[Mesh | None]:
    """Put a mesh of the `chosen` devices, or none for a single one, in place of any mesh of the user's."""
    mesh = Mesh(np.array(chosen), ("items",)) if len(chosen) > 1 else None
    users = not jax.sharding.get_mesh().empty
    if mesh is None and not users:
        yield None
        return
    with (
        jax.set_mesh(NO_MESH if mesh is None else mesh),
        jax.default_device(chosen[0] if users else _default_device()),
    ):
        yield mesh


@functools.lru_cache(maxsize=512)
def _program(
    function: Callable[..., PyTree[jax.Array]], static: Hashable, by_chunk: bool, mesh: Mesh | None
) -> jax.stages.Wrapped:
    """The compiled map of `function`. Data are its arguments, so the cache holds none."""

    def program(shared: PyTree[jax.Array], each: PyTree[jax.Array]) -> PyTree[jax.Array]:
        of_item = functools.partial(function, static, shared)
        return (of_item if by_chunk else mapped(of_item))(each)

    program.__name__ = getattr(function, "__name__", "program")  # for profiles and JAX's logs
    if mesh is None:
        return jax.jit(program)
    whole, split = PartitionSpec(), PartitionSpec("items")
    return jax.jit(
        jax.shard_map(program, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    )


def _fetched(tree: PyTree[jax.Array], count: int) -> PyTree[np.ndarray]:
    # Ctrl-C ends the wait in `block_until_ready`, but not the wait in `np.asarray`.
    leaves, structure = jax.tree.flatten(tree)
    leaves[0].block_until_ready()
    return jax.tree.unflatten(structure, [np.asarray(leaf)[:count] for leaf in leaves])


@dataclass(frozen=True)
class batched:
    """`function(static, shared, item)`, compiled and mapped over the leading axis of a pytree of items.

    Each device gets `chunk` items at a time. A short batch runs in a smaller chunk (a power of 4) unless
    `shrink` is off. The chunk never depends on the number of devices, so neither do the results.
    """

    function: Callable[..., PyTree[jax.Array]]
    static: Hashable
    #: Whether `function` takes a whole chunk. A loop traces sooner with the map inside it than round it.
    by_chunk: bool = False

    @float64
    def __call__(
        self, shared: PyTree[AnyArray], each: PyTree[AnyArray], chunk: int = 256, shrink: bool = True
    ) -> PyTree[np.ndarray]:
        total = len(jax.tree.leaves(each)[0])
        if shrink:
            chunk = min(chunk, bucket(total, base=4))
        chosen = devices() if total > chunk else devices()[:1]
        width = chunk * len(chosen)
        with _running_on(chosen) as mesh:
            compiled = _program(self.function, self.static, self.by_chunk, mesh)
            if total == width:
                return _fetched(compiled(shared, each), total)

            def launch(first: int) -> PyTree[jax.Array]:
                return compiled(shared, take(each, np.minimum(np.arange(first, first + width), total - 1)))

            parts, ahead = [], launch(0)
            for first in range(0, total, width):
                # The next chunk is queued before this one is awaited, so the device does not idle.
                result, ahead = ahead, launch(first + width) if first + width < total else None
                parts.append(_fetched(result, total - first))
        return concatenate(parts)


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Callable[[int], bool | None]]:
    """A function that advances a bar on standard error; without a label it does nothing."""
    if not label:
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, leave=False) as bar:
        yield bar.update


@float64
def across_processes(work: Callable[[int], Tree], jobs: int) -> list[Tree]:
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
    with jax.set_mesh(NO_MESH):
        everyone = multihost_utils.process_allgather(jax.tree.map(lambda *leaves: np.stack(leaves), *mine))
    return [take(everyone, (job % processes, job // processes)) for job in range(jobs)]
