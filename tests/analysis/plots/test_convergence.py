"""The numbers in the plots of convergence, against loops over records that are written by hand."""

import itertools
import statistics
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import jtcell
from jtcell import InputError, plots
from jtcell.analysis.anytime import curves_of, references
from jtcell.core.engine.record import ARRAYS, Record
from tests.toys import Script

NAN = np.nan
MARKS = [1, 3, 10, 30, 100]


@pytest.fixture
def axes():
    return Figure(layout="constrained").subplots()


def record_of(curve, optimum=NAN, marks=MARKS, **others):
    curve = np.array(curve, float)
    best = curve[..., -1]
    arrays = dict.fromkeys(ARRAYS, np.zeros(best.shape)) | {
        "best_f": best,
        "violation": 1.0 * np.isnan(best),
        "optimum": np.broadcast_to(optimum, best.shape),
        "empty": np.zeros(best.shape, bool),
    }
    return Record(**arrays | others, curve=curve, curve_evaluations=np.broadcast_to(marks, curve.shape))


def random_record(seed, sign=1, runs=9, marks=MARKS, known=True):
    """Period 0 is a warm-up, and period 2 is empty. Runs find their first feasible points at random."""
    random, optimum = np.random.default_rng(seed), np.array([-50, 3, NAN, -7])
    errors = np.sort(10 ** random.uniform(-4, 2, (runs, 4, len(marks))))[..., ::-1]
    errors[np.arange(len(marks)) < random.integers(0, 3, (runs, 4, 1))] = NAN
    errors[0, 1] = NAN
    empty = np.broadcast_to(np.isnan(optimum), (runs, 4))
    curve = sign * (optimum[:, None] + errors)
    return record_of(curve, sign * optimum if known else NAN, marks, empty=empty, warmup=1)


def band_at(axes, evaluations):
    """The lowest and highest value of the band, just after so many evaluations."""
    corners = axes.collections[0].get_paths()[0].vertices
    edges = itertools.pairwise(corners)
    return sorted(
        one[1] for one, other in edges if min(one[0], other[0]) <= evaluations < max(one[0], other[0])
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("known", [True, False])
def test_convergence_is_the_median_and_quartiles_with_infeasible_runs_as_the_worst(sign, known, axes):
    record, worst = random_record(0, sign, known=known), 1e300
    assert plots.plot_convergence({"skipped": None, "a": record}, axes=axes) is axes
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), MARKS)
    edge, shown_sign = axes.get_ylim()[known or sign > 0], 1 if known else sign
    for point, mark in enumerate(MARKS):
        samples = []
        for run, period in itertools.product(range(9), (1, 3)):
            value = sign * (record.curve[run, period, point] - (record.optimum[run, period] if known else 0))
            samples.append(worst if np.isnan(value) else value)
        low, median, high = statistics.quantiles(samples, method="inclusive")
        np.testing.assert_allclose(
            axes.lines[0].get_ydata()[point], shown_sign * median if median < 1e9 else NAN
        )
        if mark < MARKS[-1]:
            band = sorted(shown_sign * each if each < 1e9 else edge for each in (low, high))
            np.testing.assert_allclose(band_at(axes, mark), band)
    assert np.isnan(axes.lines[0].get_ydata()).tolist() == [True, False, False, False, False]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log" if known else "linear")
    assert axes.lines[0].get_label() == "a (nothing feasible in 1 of 18 periods)"
    assert "count as the worst" in axes.get_xlabel()


@pytest.mark.parametrize("known", [True, False])
def test_the_ecdf_counts_triples_over_problems_with_different_budgets_and_directions(known, axes):
    signs, targets = (1, -1), [0.01, 10, 0, 0.3]
    records = {
        label: [random_record(seed, 1, runs, known=known), random_record(seed + 1, -1, 4, [2, 10, 50], known)]
        for label, seed, runs in [("a", 0, 9), ("b", 2, 5)]
    }
    assert plots.plot_ecdf(records, targets=targets, axes=axes) is axes

    def is_reached(own, problem, run, period, target, evaluations):
        sign, record = signs[problem], own[problem]
        found = np.concatenate([sign * each[problem].best_f[:, period] for each in records.values()])
        least = sign * record.optimum[run, period] if known else np.nanmin(found)
        pairs = zip(record.curve_evaluations[run, period], record.curve[run, period], strict=True)
        return any(mark <= evaluations and sign * value - least <= target for mark, value in pairs)

    for line, own in zip(axes.lines, records.values(), strict=True):
        runs = [(problem, run) for problem in (0, 1) for run in range(len(own[problem].curve))]
        triples = [(*run, period, target) for run in runs for period in (1, 3) for target in targets]
        assert line.get_xdata().tolist() == [1, 2, 3, 10, 30, 50, 100]
        expected = [
            np.mean([is_reached(own, *each, count) for each in triples]) for count in line.get_xdata()
        ]
        np.testing.assert_allclose(line.get_ydata(), expected)
    assert ("unknown optimum" in axes.get_xlabel()) != known


def test_the_default_targets_are_five_a_decade_and_beating_the_optimum_reaches_all(axes):
    plots.plot_ecdf(record_of([[NAN, 101, 0.9, 2e-8, -1]], optimum=0), axes=axes)  # as `evolve` gives one run
    np.testing.assert_allclose(51 * axes.lines[0].get_ydata(), [0, 0, 11, 49, 51])


def test_runs_with_landscapes_of_their_own_are_compared_only_with_the_same_run():
    rivals = [
        curves_of(record_of(best, marks=[9]), None, False, True) for best in ([[[1]], [[7]]], [[[2]], [[5]]])
    ]
    assert [each.tolist() for each in references(rivals)] == [[[1], [5]]] * 2


def test_a_result_without_a_curve_is_drawn_from_its_checkpoints(axes):
    problem = jtcell.Problem(lambda x: x[0], [(0, 10)], maximize=True, optimum=10, rescale=False)
    script = Script(points=np.array([[1.0, 2], [6, 3], [4, 9]]))
    result = jtcell.run(script, problem, runs=1, chunk_width=1, evaluations=6)
    bare = Record(**{name: getattr(result, name) for name in ARRAYS})
    plots.plot_convergence({"result": result, "bare": bare}, axes=axes)
    for line in axes.lines:
        np.testing.assert_array_equal(line.get_data(), [[1, 2, 3, 4, 5, 6], [NAN, 8, 8, 4, 4, 1]])
    axes.clear()
    uneven = replace(bare, evaluations=np.array([[6, 7]]))
    with pytest.raises(InputError, match="Pass it as evaluations="):
        plots.plot_ecdf(uneven, axes=axes)
    assert plots.plot_ecdf(uneven, evaluations=40, axes=axes).lines[-1].get_xdata().tolist() == [
        *range(2, 41, 2)
    ]


def test_errors_of_zero_are_drawn_at_a_stated_floor(axes):
    plots.plot_convergence(record_of([[[50, 1, 1e-3, 1e-14, 0]]], optimum=0), axes=axes)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [50, 1, 1e-3, 1e-9, 1e-9])
    assert "Errors below 1e-09 are drawn at that value" in axes.get_xlabel()


@pytest.mark.parametrize("plot", [plots.plot_convergence, plots.plot_ecdf])
@pytest.mark.parametrize(
    "record",
    [
        record_of([[[NAN] * 5]]),
        record_of([[[NAN] * 5]], empty=np.ones((1, 1), bool)),
        record_of([[[2]]], optimum=2, marks=[1]),
    ],
    ids=["infeasible", "empty", "solved-at-once"],
)
def test_a_plot_with_little_to_show_is_still_drawn(plot, record):
    axes = plot({"$_a": record})
    axes.figure.canvas.draw()
    pyplot.close(axes.figure)
    assert min(axes.get_position().size) > 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda record: plots.plot_convergence({}), "records must be a result of run"),
        (lambda record: plots.plot_convergence({"a": [record]}), "records must be a result of run"),
        (lambda record: plots.plot_ecdf({"a": record, "b": [record] * 2}), "one has 1 and another 2"),
        (lambda record: plots.plot_ecdf(record, targets=[1, -1]), "targets must be one or more"),
        (lambda record: plots.plot_ecdf(record, targets="fine"), "targets must be one or more"),
        (lambda record: plots.plot_ecdf(replace(record, front_f=record.curve)), "see plot_fronts"),
        (lambda record: plots.plot_ecdf(record_of([[[1] * 5]])), "Pass maximize=True or False"),
        (lambda record: plots.plot_ecdf(record_of([[[1]], [[1]]], marks=[[[4]], [[5]]])), "one budget"),
    ],
)
def test_what_cannot_be_plotted_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(random_record(0))
