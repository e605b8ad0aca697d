"""Know an earlier run's files again, although a copy, a move or a `chmod` has restamped them."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence

from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.plan.batches import Batches
from spbatch.engine.plan.discovery import note_folder_versions
from spbatch.engine.run.agenda import WorkerDied
from spbatch.engine.run.runner import Runner
from spbatch.engine.state.checksums import checksum, files_of
from spbatch.engine.state.receipts import History, Sighting
from spbatch.engine.state.storage import is_alike, untouched_stamp

_SECONDS_A_FILE, _BYTES_A_SECOND = 1e-4, 1e9


def recognise(inventory: Inventory, history: History, runner: Runner) -> Inventory:
    """The inventory, in which each file that is as it was has the version that it had.

    `history` is left with one sighting of each of those, and with any of other files.
    """
    if not history.sightings:
        return inventory
    everything = inventory.inputs + inventory.unsampled
    files = {name: file for item in everything for name, file in files_of(item)}
    known: dict[str, Sighting] = {}
    candidates: dict[str, list[Sighting]] = defaultdict(list)
    others = []
    for seen in history.sightings:
        if (file := files.get(seen.name)) is None:
            others.append(seen)
        elif seen.stamp == file.stamp:
            known[seen.name] = seen
        elif is_alike(seen.stamp, file.stamp) or "-" not in seen.stamp + file.stamp:  # or a store
            candidates[seen.name].append(seen)
    doubted = {name: own for name, own in candidates.items() if name not in known}
    trusted = _on_trust(doubted, files, history)
    versions = _as_first_written(inventory.inputs, history) if trusted else {}
    confirmed = _by_checksum(doubted, files, runner) | trusted
    known |= {name: seen._replace(stamp=files[name].stamp) for name, seen in confirmed.items()}
    history.sightings, history.is_revised = [*known.values(), *others], bool(confirmed)
    renamed = (seen for seen in known.values() if seen.version != seen.stamp)
    versions |= {files[seen.name].url: seen.version for seen in renamed}
    return _with_versions(inventory, versions) if versions else inventory


def _by_checksum(
    doubted: Mapping[str, list[Sighting]], files: Mapping[str, Input], runner: Runner
) -> dict[str, Sighting]:
    names = [name for name, own in doubted.items() if any(s.checksum is not None for s in own)]
    seconds = [_SECONDS_A_FILE + files[name].size / _BYTES_A_SECOND for name in names]
    groups = list(Batches(names, seconds).all(runner.threads))
    tasks = [functools.partial(_checksums, [files[name] for name in group]) for group in groups]
    return {
        name: seen
        for group, found in zip(groups, runner.gather(tasks), strict=True)
        if not isinstance(found, WorkerDied)
        for name, own in zip(group, found, strict=True)
        for seen in doubted[name]
        if own is not None and seen.checksum == own
    }


def _checksums(files: Sequence[Input]) -> list[int | None]:
    return [checksum(file) for file in files]


def _on_trust(
    doubted: Mapping[str, list[Sighting]], files: Mapping[str, Input], history: History
) -> dict[str, Sighting]:
    """Release 0.1.0 kept no checksums. Its files' sizes and times must do, if something has
    happened to them all; one that alone has a new stamp may have been edited."""
    unsummed = {
        name: own[0]
        for name, own in doubted.items()
        if len(own) == 1 and own[0].checksum is None and is_alike(own[0].stamp, files[name].stamp)
    }
    if not unsummed:
        return {}
    has_moved = {file.url for file in files.values()}.isdisjoint(r.url for r in history.receipts)
    met = {seen.name for seen in history.sightings if seen.checksum is None} & files.keys()
    return unsummed if has_moved or len(unsummed) > max(len(met) / 2, 1) else {}


def _as_first_written(inputs: Sequence[Input], history: History) -> dict[str, str]:
    """Release 0.1.0 kept only a digest of a half-done image's stamp. Its blocks are found again if
    the file had not been touched since it was written, so that its two times were the same."""
    met = {seen.name for seen in history.sightings}
    return {item.url: untouched_stamp(item.stamp) for item in inputs if item.path not in met}


def _with_versions(inventory: Inventory, versions: Mapping[str, str]) -> Inventory:
    """A copy, since the jobs of a workflow share one inventory."""

    def known(item: Input) -> Input:
        reference = item.reference and known(item.reference)
        version = versions.get(item.url, item.version)
        return dataclasses.replace(item, version=version, reference=reference)

    inputs, unsampled = (list(map(known, each)) for each in (inventory.inputs, inventory.unsampled))
    note_folder_versions(sorted(inputs + unsampled, key=lambda item: item.path))
    return dataclasses.replace(inventory, inputs=inputs, unsampled=unsampled)
