"""The sieve of Eratosthenes: booleans in a list."""


def count_primes(limit: int) -> int:
    is_prime = [True] * (limit + 1)
    count = 0
    for n in range(2, limit + 1):
        if is_prime[n]:
            count += 1
            for multiple in range(n + n, limit + 1, n):
                is_prime[multiple] = False
    return count


def work(size: int) -> int:
    return sum(count_primes(50_000 + extra) for extra in range(size))
