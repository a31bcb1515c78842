"""The binary tree in which a pass merges the summaries of its blocks.

Its shape depends on the table alone, so the result has the same bits whoever does what. Nodes are
numbered as in a heap: the root is 1, and the children of n are 2n and 2n + 1.
"""

import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from typing import Any

ROOT = 1


def leaf_nodes(parts: Sequence[int]) -> Iterator[int]:
    """Yield each block's node, given the rising numbers of their `parts` of the input.

    The blocks of one part form a subtree.
    """
    pending = [(ROOT, 0, len(parts))]
    while pending:
        node, first, end = pending.pop()
        if end - first == 1:
            yield node
            continue
        low, high = parts[first], parts[end - 1]
        cut = (first + end) // 2 if low == high else bisect_left(parts, (low + high + 1) // 2)
        pending += [(2 * node + 1, cut, end), (2 * node, first, cut)]


class Subtrees:
    """The summaries of whole subtrees, by node. Two siblings are merged as soon as both are there.

    So n consecutive blocks leave about log2(n) summaries. Threads may add to it at once.
    """

    def __init__(self, merge: Callable[[Any, Any], Any]) -> None:
        self.summaries: dict[int, Any] = {}
        self._merge, self._lock = merge, threading.Lock()

    def add(self, node: int, summary: Any) -> None:
        while True:
            with self._lock:
                if node ^ 1 not in self.summaries:
                    self.summaries[node] = summary
                    return
                sibling = self.summaries.pop(node ^ 1)
            summary = self._merge(sibling, summary) if node % 2 else self._merge(summary, sibling)
            node //= 2
