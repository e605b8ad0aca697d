"""Tell a dataset that has moved from another one whose files have the same names."""

from __future__ import annotations

import posixpath
from collections import defaultdict

from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.state.receipts import History, State


def follow_moves(history: History, inventory: Inventory, state: State) -> None:
    """Give the receipts of a dataset that has moved its new URLs.

    It has moved if it has kept its place beside the output folder, or if most of it is unchanged.
    """
    items = {item.path: item for item in inventory.inputs} if history.receipts else {}
    moves: dict[tuple[str, str], list[tuple[int, Input]]] = defaultdict(list)
    for index, receipt in enumerate(history.receipts):
        item = items.get(receipt.row.path) if receipt.row else None
        if item and receipt.url != item.url and receipt.url.endswith(f"/{item.relative}"):
            old, new = (url.removesuffix(item.relative) for url in (receipt.url, item.url))
            moves[old, new].append((index, item))
    home = state.home() if moves else None
    for (old, new), pairs in moves.items():
        same = {item.path for at, item in pairs if history.receipts[at].version == item.version}
        is_mostly_same = 2 * len(same) > len({item.path for _, item in pairs})
        if is_mostly_same or (home and _way(home, old) == _way(state.output, new)):
            history.is_revised = True
            for index, item in pairs:
                history.receipts[index] = history.receipts[index]._replace(url=item.url)


def _way(start: str, end: str) -> str:
    return posixpath.relpath(f"/{end}", f"/{start}")
