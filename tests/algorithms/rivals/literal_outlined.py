"""The four "-style" rivals at their defaults, one point at a time, in plain Python. Nothing is from jtcell.

A `box` is a list of (lower, upper), and `spent` is the share of the budget that is spent.
"""

import math
from typing import NamedTuple

BITS = 20


class Point(NamedTuple):
    x: list
    f: float | list
    violation: float


def rules(point):
    return point.violation, 0 if point.violation else point.f


def anywhere(random, box):
    return [random.uniform(*bounds) for bounds in box]


def clip(x, box):
    return [min(max(each, lower), upper) for each, (lower, upper) in zip(x, box, strict=True)]


def parents(random, ranked):
    """Two winners of tournaments of two."""
    return [ranked[min(random.sample(range(len(ranked)), 2))].x for _ in range(2)]


def sais_clone(random, cell, box):
    return clip(
        [random.gauss(x, 0.01 * (upper - lower)) for x, (lower, upper) in zip(cell.x, box, strict=True)], box
    )


def sais_survivors(cells, families, newcomers, draws, box):
    """Each of `draws` numbers three unshielded cells, from the most isolated."""

    def isolation(cell):
        def shares(x):
            return [each / (upper - lower) for each, (lower, upper) in zip(x, box, strict=True)]

        return min(math.dist(shares(cell.x), shares(other.x)) for other in cells if other is not cell)

    others = sorted(cells[5:], key=lambda cell: -isolation(cell))
    shielded, exposed = others[:5], others[5:]
    for family, drawn in zip(families, draws, strict=True):
        clone, worst = min(family, key=rules), max(drawn, key=lambda number: rules(exposed[number]))
        exposed[worst] = min(exposed[worst], clone, key=rules)
    return sorted(sorted(cells[:5] + shielded + exposed, key=rules)[:-2] + newcomers, key=rules)


def sais_style(random, cells, evaluate, box, spent):
    families = [[evaluate(sais_clone(random, cell, box)) for _ in range(5)] for cell in cells[:5]]
    newcomers = [evaluate(anywhere(random, box)) for _ in range(2)]
    return sais_survivors(cells, families, newcomers, [random.sample(range(10), 3) for _ in range(5)], box)


def ais_clones(random, cells, box, spent):
    clones = []
    for rank, cell in enumerate(cells, 1):
        for _ in range(math.floor(len(cells) / rank + 0.5)):
            x, certain = list(cell.x), random.randrange(len(box))
            for variable, (lower, upper) in enumerate(box):
                if variable == certain or random.random() < 0.5:
                    x[variable] += random.uniform(-1, 1) * (upper - lower) * rank / len(cells) * 1e-5**spent
            clones.append(clip(x, box))
    return clones


def ais_survivors(cells, clones):
    pool = sorted(cells + clones, key=rules)
    kept = [point for point in pool if 0 < point.violation < math.inf][:2]
    return sorted([*kept, *(point for point in pool if point not in kept)][: len(cells)], key=rules)


def ais_2005_style(random, cells, evaluate, box, spent):
    return ais_survivors(cells, [*map(evaluate, ais_clones(random, cells, box, spent))])


def encode(x, box):
    shares = ((each - lower) / (upper - lower) for each, (lower, upper) in zip(x, box, strict=True))
    return "".join(format(round(share * (2**BITS - 1)), f"0{BITS}b") for share in shares)


def decode(string, box):
    codes = (int(string[start : start + BITS], 2) for start in range(0, len(string), BITS))
    return [low + code / (2**BITS - 1) * (high - low) for code, (low, high) in zip(codes, box, strict=True)]


def somga_pair(random, population, box):
    first, second = (encode(x, box) for x in parents(random, population))
    if random.random() < 0.85:
        cut = random.randrange(1, len(first))
        first, second = first[:cut] + second[cut:], second[:cut] + first[cut:]
    flipped = (
        "".join(str(int(bit) ^ (random.random() < 0.005)) for bit in string) for string in (first, second)
    )
    return [decode(string, box) for string in flipped]


def somga_path(random, child, leader, box):
    def step(number, own, aim, lower, upper):
        x = own + 0.31 * number * (aim - own)
        return x if lower <= x <= upper else random.uniform(lower, upper)

    variables = [*zip(child.x, leader.x, *zip(*box, strict=True), strict=True)]
    return [[step(number, *variable) for variable in variables] for number in range(1, 10)]


def somga_survivors(population, leader, active, paths):
    moved = [min(child, *path, key=rules) for child, path in zip(active, paths, strict=True)]
    return sorted([*population, leader, *moved], key=rules)[: len(population)]


def c_somga_style(random, population, evaluate, box, spent):
    children = [evaluate(x) for _ in population[::2] for x in somga_pair(random, population, box)]
    leader, *active = sorted(children, key=rules)
    paths = [[*map(evaluate, somga_path(random, child, leader, box))] for child in active]
    return somga_survivors(population, leader, active, paths)


def dmea_pair(random, population, box, spent):
    pair = parents(random, population)
    if random.random() < 0.9:
        share = random.random()
        pair = [[a * x + (1 - a) * y for x, y in zip(*pair, strict=True)] for a in (share, 1 - share)]

    def mutated(x, bounds):
        if random.random() >= 1 / len(box):
            return x
        return x + (random.choice(bounds) - x) * (1 - random.random() ** (1 - spent) ** 2)

    return [[*map(mutated, child, box)] for child in pair]


def dmea_keys(pool):
    """For each point: how many dominate it, its violation, and minus its crowding among those that tie."""
    vectors = [(*point.f, point.violation) for point in pool]
    levels = [
        (sum(other != own and all(map(float.__le__, other, own)) for other in vectors), own[-1])
        for own in vectors
    ]

    def crowding(point, level):
        tied, total = [each for each, other in zip(pool, levels, strict=True) if other == level], 0
        for objective in range(len(point.f)):
            line = sorted(tied, key=lambda each: each.f[objective])
            values, place = [each.f[objective] for each in line], line.index(point)
            if place in (0, len(line) - 1):
                return math.inf
            total += (values[place + 1] - values[place - 1]) / (values[-1] - values[0] or 1)
        return total

    return [(*level, -crowding(point, level)) for point, level in zip(pool, levels, strict=True)]


def dmea_sorted(random, pool):
    keys = [(key, random.random()) for key in dmea_keys(pool)]
    return [pool[number] for number in sorted(range(len(pool)), key=keys.__getitem__)]


def dmea_style(random, population, evaluate, box, spent):
    children = [evaluate(x) for _ in population[::2] for x in dmea_pair(random, population, box, spent)]
    return dmea_sorted(random, population + children)[: len(population)]


def last_population(generation, random, values, box, size, budget):
    """After a run of one period, whose `budget` must end with a generation."""
    count = 0

    def evaluate(x):
        nonlocal count
        count += 1
        return Point(x, *values(x))

    population = [evaluate(anywhere(random, box)) for _ in range(size)]
    population = (
        dmea_sorted(random, population) if generation is dmea_style else sorted(population, key=rules)
    )
    while count < budget:
        population = generation(random, population, evaluate, box, count / budget)
    assert count == budget
    return population
