"""Keeping what was computed on an otherwise frozen object."""

from collections.abc import Callable
from typing import Any


class Remembering:
    def remember(self, key: Any, compute: Callable[[], Any]) -> Any:
        memo = self.__dict__.setdefault("_memo", {})
        if key not in memo:
            memo[key] = compute()
        return memo[key]
