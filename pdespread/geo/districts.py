"""Count people once where a list of places holds a city and its districts too."""

from __future__ import annotations

import numpy as np

# People per km² of a city's whole area, and the least that is assumed of a sprawling one.
_CITY_DENSITY, _LEAST_DENSITY = 3000.0, 375.0
# The towns' figures and the country's are of different years.
_MOST_OF_COUNTRY = 1.1


def counted_once(
    points: np.ndarray, people: np.ndarray, provinces: np.ndarray, total: float
) -> np.ndarray:
    """Return each place's people, less those whom its districts hold already.

    A place of P people covers a disc of area P/ρ. Its districts are the smaller places of its
    province whose discs lie within its own. From the smallest place up, each keeps
    max(0, P − Σ what its districts kept). While all places hold well over the country's `total`,
    ρ is halved. `points` are positions in km.
    """
    from scipy.spatial import KDTree

    tree, density = KDTree(points), _CITY_DENSITY
    while True:
        radii = np.sqrt(people / (np.pi * density))
        neighbours, kept = tree.query_ball_point(points, radii), np.zeros(len(people))
        for place in np.argsort(people, kind="stable"):
            kept[place] = people[place]
            if len(neighbours[place]) > 1:
                near = np.array([other for other in neighbours[place] if other != place])
                reach = np.linalg.norm(points[near] - points[place], axis=1) + radii[near]
                districts = near[(reach <= radii[place]) & (provinces[near] == provinces[place])]
                kept[place] -= min(people[place], kept[districts].sum())
        if kept.sum() <= _MOST_OF_COUNTRY * total or density <= _LEAST_DENSITY:
            return kept
        density /= 2
