"""A map on another grid: its order, its total and its steps."""

import numpy as np
import pytest
from helpers import SQUARE, order, relative
from maps.mapfiles import labelled, nodes, sampler
from scipy.integrate import trapezoid
from scipy.special import j0

from biharm_mpi import Box, Plate, solve
from biharm_mpi.problem.inputs import Reader


def wave(x, y):
    return 2 + np.sin(7 * x + 0.3) * np.cos(5 * y - 1)


def sampled(function, line):
    return labelled(function(line[:, None], line), line, line)


def centres(count):
    return (np.arange(count) + 0.5) / count


def total(values):
    weights = [np.r_[0.5, np.ones(count - 2), 0.5] / (count - 1) for count in values.shape]
    return weights[0] @ values @ weights[1]


@pytest.mark.parametrize("loads", [False, True])
@pytest.mark.parametrize("ratio", [0.25, 0.7, 1, 2.3])
@pytest.mark.parametrize("line", [centres, lambda n: np.linspace(0, 1, n), lambda n: np.geomspace(1, 2, n) - 1])
def test_smooth_maps_are_resampled_to_high_order_up_to_the_edges(line, ratio, loads):
    errors = []
    for count in (100, 200):
        new = np.linspace(0, 1, round(count * ratio) + 1)
        found = nodes(sampled(wave, line(count)), SQUARE, [len(new) - 1] * 2, loads)
        errors.append(relative(found, wave(new[:, None], new)))
    assert order(errors) > 5 and errors[-1] < 1e-6


@pytest.mark.parametrize("intervals", [(4, 5), (17, 31), (30, 30), (59, 40), (60, 60), (77, 120)])
def test_a_load_keeps_its_total_on_any_grid(intervals):
    spikes, rough = np.zeros((60, 60)), np.zeros((60, 60))
    spikes[0, 1], spikes[31, 17], spikes[57, 59] = 1, 2, 4
    rough[15:45, 15:45] = np.random.default_rng(0).random((30, 30))
    for values, tolerance in [(spikes, 1e-12), (rough, 1e-12), (np.random.default_rng(0).random((60, 60)), 1e-4)]:
        found = nodes(labelled(values, centres(60), centres(60)), SQUARE, intervals, loads=True)
        assert total(found) == pytest.approx(values.mean(), rel=tolerance)


def test_a_spike_keeps_its_place_on_a_coarser_grid():
    values = np.zeros((60, 60))
    values[31, 17] = 1
    found = nodes(labelled(values, centres(60), centres(60)), SQUARE, (7, 9), loads=True)
    assert total(found * np.linspace(0, 1, 8)[:, None]) / total(found) == pytest.approx(centres(60)[31], rel=1e-12)


@pytest.mark.parametrize("loads", [False, True])
@pytest.mark.parametrize("intervals", [13, 37, 40, 157])
def test_steps_have_no_overshoot(intervals, loads):
    def steps(x, y):
        return np.where((np.hypot(x - 0.5, y - 0.5) < 0.3) | (x < 0.03) | (np.abs(y - 0.9) < 0.02), 75.0, 9.0)

    found = nodes(sampled(steps, centres(40)), SQUARE, (intervals, intervals), loads)
    # Once a load has been coarsened a lot along one axis, a curved step is smooth along the other.
    assert (found.min(), found.max()) == pytest.approx((9, 75), abs=1 if loads and intervals < 20 else 1e-9)


def test_a_rough_positive_coefficient_stays_positive():
    values = np.exp(3 * np.random.default_rng(1).normal(size=(60, 60)))
    values[20:26] = np.array([100, 20, 1, 1, 20, 100])[:, None] * 1e-3
    assert nodes(labelled(values, centres(60), centres(60)), SQUARE, (240, 240)).min() > 0


@pytest.mark.parametrize("loads", [False, True])
@pytest.mark.parametrize("intervals", [(19, 24), (80, 61), (150, 130)])
def test_a_block_does_not_depend_on_its_window(intervals, loads):
    values = wave(centres(80)[:, None], centres(80))
    values[30:] += np.random.default_rng(0).random((50, 80)) ** 8
    data = Reader(SQUARE, {})(labelled(values, centres(80), centres(80)), "load", loads=loads)
    sample = sampler(SQUARE, intervals)
    whole = sample(data, sample.own)
    for axis, count in enumerate(whole.shape):
        for start in (0, 1, 2, 3, count // 2, count - 4, count - 2):
            block = tuple(slice(start, start + 2) if other == axis else sample.own[other] for other in range(2))
            assert relative(sample(data, block), whole[block]) < 1e-13


def test_a_spike_keeps_its_weight_between_the_samples():
    values = np.zeros((20, 20))
    values[7, 11] = 1
    data = Reader(SQUARE, {})(labelled(values, centres(20), centres(20)), "load", loads=True)
    found = data.interpolate(sampler(SQUARE, (4, 4)), [centres(80)] * 2)
    assert found.mean() == pytest.approx(values.mean()) and found.min() == 0


@pytest.mark.parametrize("loads", [False, True])
def test_points_take_their_values_from_the_map_and_not_from_the_nodes(loads):
    data, sample = Reader(SQUARE, {})(sampled(wave, centres(200)), "data", loads=loads), sampler(SQUARE, (4, 4))
    x, y = np.sort(np.random.default_rng(0).random((2, 50)))
    assert relative(data.interpolate(sample, [x, y]), wave(x[:, None], y)) < 1e-9
    assert relative(sample.at(data * data, [x, y]), wave(x[:, None], y) ** 2) < 1e-9
    assert data.interpolate(sample, [x, y[:0]]).shape == (50, 0)


@pytest.mark.parametrize("intervals", [60, 100, 150])
def test_flexure_under_a_map_agrees_with_the_hankel_transform(intervals):
    k = np.linspace(0, 15, 30001)
    exact = trapezoid(np.exp(-(k**2) / 4) / 2 / (k**4 + 4) * j0(k * 0.5) * k, k)
    load = sampled(lambda x, y: np.exp(-((x - 1) ** 2) - (y + 0.5) ** 2), 20 * centres(100) - 10)
    plate = Plate(Box((-10, 10), (-10, 10)), rigidity=1, foundation=4, load=load, boundary="navier")
    assert solve(plate, intervals).at(1, 0) == pytest.approx(exact, rel=5e-4 * (60 / intervals) ** 4)
