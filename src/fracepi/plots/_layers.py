"""Places for the nodes of a directed graph, in columns, by Sugiyama's method."""

import random
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations, pairwise
from statistics import fmean

Place = tuple[int, float]
Link = tuple[str, str]

_MOST_COMPARED = 200


def layered(nodes: Sequence[str], links: Sequence[Link]) -> tuple[dict[str, Place], list[list[Place]]]:
    """The column and row of each node, and the places through which each link runs.

    A link that skips columns has a place of its own in each, so that it passes no node. Parts of the graph
    that are not connected lie one below another.
    """
    column = _columns(nodes, links)
    chains: list[list[Hashable]] = []
    columns: dict[Hashable, int] = {name: column[name] for name in nodes}
    for number, (source, target) in enumerate(links):
        step = 1 if column[target] > column[source] else -1
        between = [(number, place) for place in range(column[source] + step, column[target], step)]
        columns |= {stop: stop[1] for stop in between}
        chains.append([source, *between, target])
    neighbours: dict[Hashable, list[Hashable]] = {node: [] for node in columns}
    for a, b in (pair for chain in chains for pair in pairwise(chain)):
        neighbours[a].append(b)
        neighbours[b].append(a)
    rows: dict[Hashable, float] = {}
    for name in nodes:
        if name not in rows:
            part = _rows(_connected(name, neighbours), columns, neighbours)
            shift = max(rows.values(), default=-1.2) + 1.2 - min(part.values())
            rows |= {node: row + shift for node, row in part.items()}
    places = {node: (columns[node], rows[node]) for node in columns}
    return {name: places[name] for name in nodes}, [[places[node] for node in chain] for chain in chains]


def _columns(nodes: Sequence[str], links: Sequence[Link]) -> dict[str, int]:
    """The longest path to each node, without the links that a depth-first search finds to close a cycle."""
    onward = {name: [target for source, target in links if source == name] for name in nodes}
    finished: list[str] = []
    seen: set[str] = set()
    for root in nodes:
        stack = [] if root in seen else [root]
        while stack:
            seen.add(stack[-1])
            if (fresh := next((name for name in onward[stack[-1]] if name not in seen), None)) is None:
                finished.append(stack.pop())
            else:
                stack.append(fresh)
    rank = {name: place for place, name in enumerate(reversed(finished))}
    forward = sorted(
        ((a, b) if rank[a] < rank[b] else (b, a) for a, b in links), key=lambda link: rank[link[0]]
    )
    column = dict.fromkeys(nodes, 0)
    for source, target in forward:
        column[target] = max(column[target], column[source] + 1)
    return column


def _connected(first: Hashable, neighbours: dict[Hashable, list[Hashable]]) -> list[Hashable]:
    found = {first}
    queue = [first]
    for node in queue:
        fresh = [other for other in dict.fromkeys(neighbours[node]) if other not in found]
        found.update(fresh)
        queue.extend(fresh)
    return [node for node in neighbours if node in found]


def _rows(
    part: Sequence[Hashable], columns: dict[Hashable, int], neighbours: dict[Hashable, list[Hashable]]
) -> dict[Hashable, float]:
    """Sweep to and fro, moving each node towards its neighbours; keep the sweep with the fewest crossings."""
    layers = [
        [node for node in part if columns[node] == place] for place in sorted({columns[n] for n in part})
    ]
    steps = [(a, b) for a in part for b in neighbours[a] if columns[b] > columns[a]]
    by_column: dict[int, list[tuple[Hashable, Hashable]]] = {}
    for step in steps:
        by_column.setdefault(columns[step[0]], []).append(step)

    def cost(rows: dict[Hashable, float]) -> tuple[int, float]:
        pairs = (pair for own in by_column.values() for pair in combinations(own, 2))
        crossings = sum((rows[a] - rows[c]) * (rows[b] - rows[d]) < 0 for (a, b), (c, d) in pairs)
        bends = ((rows[a] - rows[b]) ** 2 * min(_weight(a), _weight(b)) ** 0.3 for a, b in steps)
        return crossings, round(sum(bends), 6)

    if len(steps) > _MOST_COMPARED:
        return list(_sweeps(layers, columns, neighbours))[-1]
    shuffler = random.Random(0)
    starts = [layers, *([shuffler.sample(layer, len(layer)) for layer in layers] for _ in range(11))]
    return min((rows for start in starts for rows in _sweeps(start, columns, neighbours)), key=cost)


def _sweeps(
    layers: Sequence[list[Hashable]], columns: dict[Hashable, int], neighbours: dict[Hashable, list[Hashable]]
) -> Iterator[dict[Hashable, float]]:
    """First each layer follows the one before or after it, and then both."""
    rows = {node: float(row) for layer in layers for row, node in enumerate(layer)}
    for side in (-1, 1, -1, 1, -1, 0, 0, 0):
        for layer in layers[:: -side or 1]:
            near = {n: [m for m in neighbours[n] if side in (0, columns[m] - columns[n])] for n in layer}
            wanted = {
                node: fmean([rows[m] for m in own], [*map(_weight, own)]) if own else rows[node]
                for node, own in near.items()
            }
            layer.sort(key=wanted.__getitem__)
            rows |= _spaced(layer, wanted)
        yield rows.copy()


def _spaced(layer: Sequence[Hashable], wanted: dict[Hashable, float]) -> dict[Hashable, float]:
    """The rows nearest to those wanted that keep the order and leave room, by pooling adjacent violators."""
    offsets = [0.0]
    for a, b in pairwise(layer):
        offsets.append(
            offsets[-1] + sum(0.5 if isinstance(node, str) else min(0.17, 4 / len(layer)) for node in (a, b))
        )
    pools: list[list[tuple[float, float]]] = []

    def level(pool: Sequence[tuple[float, float]]) -> float:
        return fmean([row for row, _ in pool], [weight for _, weight in pool])

    for node, offset in zip(layer, offsets, strict=True):
        pools.append([(wanted[node] - offset, _weight(node))])
        while len(pools) > 1 and level(pools[-2]) > level(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    levels = [level(pool) for pool in pools for _ in pool]
    return {node: row + offset for node, row, offset in zip(layer, levels, offsets, strict=True)}


def _weight(node: Hashable) -> float:
    """Nodes line up with each other, and the links that pass them bend."""
    return 1000.0 if isinstance(node, str) else 1.0
