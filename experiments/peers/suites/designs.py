"""Published engineering designs with integer or listed variables, at 15 evaluations a variable.

Each function gives the objective, and then constraints that are met at or below 0. The error is relative to the
published optimum.
"""

from typing import Any, NamedTuple

import numpy as np

from experiments.peers.suites.case import Case, Function, above
from jgpso import Integer, Levels, Real
from jgpso.study.task import Task

# fmt: off
WIRES = [
    0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02, 0.023, 0.025, 0.028,
    0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.105, 0.12, 0.135, 0.148, 0.162, 0.177, 0.192,
    0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5,
]
SECTIONS = [
    1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63, 3.84, 3.87, 3.88, 4.18,
    4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5, 13.9, 14.2, 15.5, 16, 16.9, 18.8, 19.9, 22,
    22.9, 26.5, 30, 33.5,
]
# fmt: on
JOINTS = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])  # the last two are fixed to the wall
BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])


def pressure_vessel(x: np.ndarray) -> list[float]:
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]


def speed_reducer(x: np.ndarray) -> list[float]:
    (width, module, teeth), lengths, shafts = x[:3], x[3:5], x[5:]
    gears = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight = gears + np.sum(shafts**2 * (7.4777 * shafts + 0.7854 * lengths - 1.508 * width))
    pitch = module * teeth
    ratios = [
        27 / (width * module * pitch),
        397.5 / (width * pitch**2),
        *1.93 * lengths**3 / (pitch * shafts**4),
        *np.sqrt((745 * lengths / pitch) ** 2 + [16.9e6, 157.5e6]) / ([110, 85] * shafts**3),
        pitch / 40,
        5 * module / width,
        width / (12 * module),
        *([1.5, 1.1] * shafts + 1.9) / lengths,
    ]
    return [weight, *np.subtract(ratios, 1)]


def coil_spring(x: np.ndarray) -> list[float]:
    """One published constraint is left out, as the definition of the free length makes it 0 everywhere."""
    coils, diameter, wire = x
    index, stiffness = diameter / wire, 11.5e6 * wire**4 / (8 * coils * diameter**3)
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    ratios = [
        8 * wahl * 1000 * diameter / (np.pi * wire**3) / 189_000,
        (1000 / stiffness + 1.05 * (coils + 2) * wire) / 14,
        0.2 / wire,
        3 / index,
        300 / stiffness / 6,
        1.25 * stiffness / 700,
    ]
    return [np.pi**2 * diameter * wire**2 * (coils + 2) / 4, *np.subtract(ratios, 1)]


def concrete_beam(x: np.ndarray) -> list[float]:
    steel, depth, width = x
    return [29.4 * steel + 0.6 * depth * width, depth / width - 4, 180 + 7.375 * steel**2 / width - steel * depth]


def stepped_cantilever(x: np.ndarray) -> list[float]:
    """Five sections of 100 cm, from the wall outwards, with 50 kN at the tip."""
    widths, heights = x[::2], x[1::2]
    stresses = 6 * 50_000 * 100 * np.arange(5, 0, -1) / (widths * heights**2)
    sag = 50_000 * 100**3 / (3 * 2e7) * np.sum([61, 37, 19, 7, 1] / (widths * heights**3 / 12))
    return [100 * widths @ heights, *(stresses / 14_000 - 1), sag / 2.7 - 1, *(heights / widths / 20 - 1)]


def ten_bar_truss(areas: np.ndarray) -> list[float]:
    """The weight, the largest stress, and each free joint's displacement, under two loads of 100 kips."""
    spans = JOINTS[BARS[:, 1]] - JOINTS[BARS[:, 0]]
    lengths, joints = np.linalg.norm(spans, axis=1), np.eye(len(JOINTS))
    ends = (joints[BARS[:, 1]] - joints[BARS[:, 0]])[:, :4]
    strain = (ends[:, :, None] * spans[:, None, :]).reshape(len(BARS), -1) / lengths[:, None] ** 2  # per displacement
    moved = np.linalg.solve(strain.T * (1e4 * areas * lengths) @ strain, [0, 0, 0, -100, 0, 0, 0, -100])
    largest = np.abs(moved).reshape(-1, 2).max(axis=1)
    return [0.1 * areas @ lengths, 1e4 * np.abs(strain @ moved).max() / 25 - 1, *(largest / 2 - 1)]


def series_system(x: np.ndarray) -> list[float]:
    """The chance that one of five redundant stages fails, within limits on volume, cost and weight."""
    counts, reliabilities = x[:5], x[5:]
    prices = np.array([2.33, 1.45, 0.541, 8.05, 1.95]) * 1e-5 * (-1000 / np.log(reliabilities)) ** 1.5
    volume, cost = counts**2 @ [1, 2, 3, 4, 2], prices @ (counts + np.exp(counts / 4))
    weight = (counts * np.exp(counts / 4)) @ [7, 8, 8, 6, 9]
    return [1 - np.prod(1 - (1 - reliabilities) ** counts), volume / 110 - 1, cost / 175 - 1, weight / 200 - 1]


def process_synthesis(x: np.ndarray) -> list[float]:
    flows, units = x[:3], x[3:]
    cost = np.sum((flows - [1, 2, 3]) ** 2) + np.sum((units[:3] - [1, 2, 1]) ** 2) - np.log1p(units[3])
    return [
        cost,
        flows.sum() + units[:3].sum() - 5,
        flows @ flows + units[2] ** 2 - 5.5,
        *(flows[[0, 1, 2, 0]] + units - [1.2, 1.8, 2.5, 1.2]),
        *(flows[[1, 2, 2]] ** 2 + units[[1, 2, 1]] ** 2 - [1.64, 4.25, 4.64]),
    ]


def batch_plant(x: np.ndarray) -> list[float]:
    """Three stages with some vessels each make two products, in batches of a size and with a cycle time each."""
    vessels, volumes, batches, cycles = x[:3], x[3:6], x[6:8], x[8:]
    needed = np.array([[2, 3, 4], [4, 6, 3]]) * batches[:, None] / volumes
    waiting = np.array([[8, 20, 8], [16, 4, 4]]) / (cycles[:, None] * vessels)
    hours = (cycles / batches) @ [40_000, 20_000]
    return [250 * vessels @ volumes**0.6, hours / 6000 - 1, *(needed.ravel() - 1), *(waiting.ravel() - 1)]


class Design(NamedTuple):
    f: Function
    bounds: list[Any]
    optimum: float  # as published, with its point
    best: list[float]


DESIGNS = {
    "pressure-vessel": Design(  # Sandgren, 1990
        pressure_vessel,
        [Real(0.0625, 6.1875, step=0.0625)] * 2 + [Real(10, 200)] * 2,
        6059.714335,
        [0.8125, 0.4375, 42.0984456, 176.6365958],
    ),
    "speed-reducer": Design(  # Golinski, 1973
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), Integer(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2994.471066,
        [3.5, 0.7, 17, 7.3, 7.7153199, 3.3502147, 5.2866545],
    ),
    "coil-spring": Design(  # Sandgren, 1990
        coil_spring, [Integer(1, 70), (0.6, 3), Levels(WIRES)], 2.658559, [9, 1.223041, 0.283]
    ),
    "stepped-cantilever": Design(  # Thanedar and Vanderplaats, 1995
        stepped_cantilever,
        [
            Integer(1, 5),
            Integer(30, 65),
            *[Levels([2.4, 2.6, 2.8, 3.1]), Integer(45, 60, step=5)] * 2,
            *[(1, 5), (30, 65)] * 2,
        ],
        64578.19,
        [3, 60, 3.1, 55, 2.6, 50, 2.280887, 45.61774, 1.749757, 34.99514],
    ),
    "ten-bar-truss": Design(  # Rajeev and Krishnamoorthy, 1992
        ten_bar_truss, [Levels(SECTIONS)] * 10, 5490.738, [33.5, 1.62, 22.9, 14.2, 1.62, 1.62, 7.97, 22.9, 22, 1.62]
    ),
    "concrete-beam": Design(  # Amir and Hasegawa, 1989
        concrete_beam,
        [Levels([6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4]), Integer(28, 40), (5, 10)],
        359.208,
        [6.32, 34, 8.5],
    ),
    "series-system": Design(  # Tillman, Hwang and Kuo, 1977
        series_system,
        [Integer(1, 5)] * 5 + [(0.5, 1 - 1e-6)] * 5,
        1 - 0.9316824,
        [3, 2, 2, 3, 3, 0.779399, 0.871837, 0.902885, 0.711403, 0.787800],
    ),
    "process-synthesis": Design(  # Yuan and others, 1988
        process_synthesis,
        [(0, 1.2), (0, 1.8), (0, 2.5), *[Integer(0, 1)] * 4],
        4.579582,
        [0.2, 0.8, 1.907878, 1, 1, 0, 1],
    ),
    "batch-plant": Design(  # Grossmann and Sargent, 1979
        batch_plant,
        [*[Integer(1, 3)] * 3, *[(250, 2500)] * 3, (400 / 9, 625), (160 / 9, 1250 / 3), (20 / 3, 20), (16 / 3, 16)],
        38499.5,
        [1, 1, 1, 480, 720, 960, 240, 120, 20, 16],
    ),
}


def _case(name: str, design: Design) -> Case:
    task = Task(design.f, design.bounds, outcome_constraints=len(design.f(np.array(design.best, float))) - 1)
    return Case(name, task, 15 * task.dim, above(design.optimum, unit=design.optimum), floor=1e-4, ceiling=100.0)


def designs() -> list[Case]:
    return [_case(name, design) for name, design in DESIGNS.items()]
