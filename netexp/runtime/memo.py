"""Keeping what was computed on an otherwise frozen object."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any


class Remembering:
    @cached_property
    def _memo(self) -> dict[Hashable, Any]:
        return {}

    def remember(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]
