"""The figures of a large solve's blocks, each a record of its own until the whole is stored."""

import os
from dataclasses import dataclass
from typing import Any

from sweep.files import retrying
from sweep.results.store.folder import Store


@dataclass(frozen=True)
class StoredSolves:
    store: Store
    owner: str
    analysis: str
    """Its id."""

    def get(self, name: str) -> Any:
        record = self.store.get(self.owner, self._kind(name))
        return None if record is None else record["figure"]

    def put(self, name: str, figure: Any) -> None:
        self.store.put(self.owner, self._kind(name), {"figure": figure})

    def kinds(self) -> list[str]:
        """Of the records that there are."""
        prefix = self.store.path(self.owner, self._kind(""))
        try:
            names = retrying(lambda: os.listdir(prefix.parent))
        except FileNotFoundError:
            return []
        return [name.removeprefix(f"{self.owner}.") for name in names if name.startswith(prefix.name)]

    def discard(self) -> None:
        for kind in self.kinds():
            self.store.discard(self.owner, kind)

    def _kind(self, name: str) -> str:
        return f"{self.analysis}-block-{name}"
