"""Many short-lived trees beside one that stays: allocation and the collector."""

from __future__ import annotations


class Node:
    def __init__(self, left: Node | None, right: Node | None) -> None:
        self.left = left
        self.right = right


def grow(depth: int) -> Node:
    if depth == 0:
        return Node(None, None)
    return Node(grow(depth - 1), grow(depth - 1))


def count(tree: Node) -> int:
    if tree.left is None or tree.right is None:
        return 1
    return 1 + count(tree.left) + count(tree.right)


def work(size: int) -> int:
    lasting = grow(size)
    nodes = 0
    for depth in range(4, size + 1, 4):
        for _ in range(1 << (size - depth + 4)):
            nodes += count(grow(depth))
    return nodes + count(lasting)
