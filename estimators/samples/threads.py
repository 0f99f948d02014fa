"""One long pass over arrays, shared among threads in ranges that they can take apart."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

ITEMS_A_THREAD = 2**17  # at the least


def even_edges(items: int, threads: int) -> list[int]:
    """From 0 to the number of items."""
    parts = max(min(threads, items // ITEMS_A_THREAD), 1)
    return [items * n // parts for n in range(parts + 1)]


def between(edges: Sequence[int], work: Callable[[int, int], T]) -> list[T]:
    """The work from each edge up to the next, side by side."""
    if len(edges) == 2:
        return [work(*edges)]
    with ThreadPoolExecutor(len(edges) - 1) as pool:
        return list(pool.map(work, edges[:-1], edges[1:]))
