"""Decides which worker of a cluster holds each part of the input."""

from collections.abc import Mapping


def place(
    rows: Mapping[int, int], threads: Mapping[str, int], holders: Mapping[int, str]
) -> dict[int, str]:
    """Return a worker for each part, so that each worker's `rows` suit its number of `threads`.

    A part that moves must be decoded again, so its holder keeps it unless it has more than its
    share. The others are dealt in long runs, because neighbours merge into one summary.
    """
    each = sum(rows.values()) / sum(threads.values())
    room = {worker: each * count for worker, count in sorted(threads.items())}
    placed = {}
    for part, worker in holders.items():
        if room.get(worker, 0) > rows[part] / 2:
            placed[part] = worker
            room[worker] -= rows[part]
    worker = ""
    for part in sorted(rows.keys() - placed.keys()):
        if room.get(worker, 0) <= rows[part] / 2:
            worker = max(room, key=room.__getitem__)
        placed[part] = worker
        room[worker] -= rows[part]
    return dict(sorted(placed.items()))
