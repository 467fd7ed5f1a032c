"""The most prefix reversals that any of the first permutations of ten takes: small integers in lists, and slices."""

WIDTH = 10


def flips(order: list[int]) -> int:
    pancakes = order[:]
    count = 0
    first = pancakes[0]
    while first:
        pancakes[: first + 1] = pancakes[first::-1]
        count += 1
        first = pancakes[0]
    return count


def work(size: int) -> int:
    order = list(range(WIDTH))
    swaps = [0] * WIDTH
    most = 0
    checksum = 0
    sign = 1
    for _ in range(size):
        # Heap's algorithm makes each permutation from the last by one swap.
        level = 1
        while swaps[level] == level:
            swaps[level] = 0
            level += 1
        other = swaps[level] if level % 2 else 0
        order[other], order[level] = order[level], order[other]
        swaps[level] += 1

        count = flips(order)
        if count > most:
            most = count
        checksum += sign * count
        sign = -sign
    return checksum * 100 + most
