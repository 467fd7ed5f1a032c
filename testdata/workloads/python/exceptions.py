"""Transfers between accounts, some of which are refused: raising, catching, and context managers that roll back."""

from types import TracebackType


class Refused(Exception):
    pass


class Overdrawn(Refused):
    def __init__(self, missing: int) -> None:
        super().__init__(f"{missing} short")
        self.missing = missing


class Transaction:
    def __init__(self, balances: dict[int, int]) -> None:
        self.balances = balances
        self.undo: list[tuple[int, int]] = []

    def __enter__(self) -> "Transaction":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is not None:
            for account, balance in reversed(self.undo):
                self.balances[account] = balance

    def add(self, account: int, amount: int) -> None:
        try:
            balance = self.balances[account]
        except KeyError as error:
            raise Refused("no such account") from error
        if balance + amount < 0:
            raise Overdrawn(-balance - amount)
        self.undo.append((account, balance))
        self.balances[account] = balance + amount


def work(size: int) -> int:
    balances = {account: 100 for account in range(50)}
    missing = refused = attempts = 0
    seed = size
    for _ in range(size):
        seed = (seed * 75 + 74) % 65537
        try:
            with Transaction(balances) as transaction:
                transaction.add(seed % 53, seed % 90)
                transaction.add(seed // 53 % 53, -(seed % 90))
        except Overdrawn as error:
            missing += error.missing
        except Refused:
            refused += 1
        finally:
            attempts += 1
    return missing + 1000 * refused + attempts + max(balances.values())
