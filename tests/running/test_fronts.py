"""Several objectives through every driver."""

import json
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pandas
import pytest
from matplotlib import pyplot

import jtcell
from jtcell import InputError
from jtcell.core.xla.compilation import precision_scope

SIZE, BUDGET, BOX = 8, 150, [(0, 1), (0, 1), (0, 20)]
ALGORITHM = jtcell.algorithms.DNSGA2B(population_size=SIZE)
IMMUNE = jtcell.DCMMIOA(population_size=SIZE, sample_size=3)
SIGNS = np.array([1, -1, 1])
TRUE = np.array([[-1, 3, -1], [0, 5, 3.0]])  # better than anything that can be found
SHIFTS = np.array([0.0, 0.5, 9.0])  # nothing is feasible in the last period


def objectives(x, shift):
    """Every product is exact. Otherwise one program may fuse it with a sum, and round unlike another."""
    return [x[0] + shift, x[0] / 2 + x[1] - x[2] / 16, abs(x[1] - shift) - x[0] / 4]


def floor(x, shift):
    return shift + 0.25 - x[0] - x[1]


def problem(**arguments):
    given = {"objective": objectives, "inequalities": floor, "environments": SHIFTS, "evaluations": BUDGET}
    return jtcell.Problem(
        **given | {"bounds": BOX, "maximize": [False, True, False], "integers": [2]} | arguments
    )


def run(algorithm=ALGORITHM, posed=None, **arguments):
    return jtcell.run(algorithm, posed or problem(), **{"runs": 4, "chunk_width": 4} | arguments)


def assert_sound(front, shift):
    assert front.maximize == (False, True, False)
    np.testing.assert_allclose(front.f, np.transpose(objectives(front.x.T, shift)), atol=1e-12)
    assert (floor(front.x.T, shift) <= 1e-15).all()
    assert (front.x[:, 2] % 1 == 0).all()
    assert len(front) == 0 or moocore.is_nondominated(front.f * SIGNS).all()


@pytest.mark.parametrize(
    "algorithm", [ALGORITHM, pytest.param(IMMUNE, marks=pytest.mark.slow)], ids=["dnsga2", "dcmmioa"]
)
@pytest.mark.parametrize("budget", [1, 2, 5, 9, 14, BUDGET])
@pytest.mark.full(but=["1-dcmmioa", "2-dcmmioa", "5-dcmmioa", "9-dcmmioa", "14-dcmmioa", "150-dcmmioa"])
def test_fronts_are_feasible_and_up_to_date_wherever_the_budget_ends(algorithm, budget):
    result = run(algorithm, evaluations=budget)
    assert (result.evaluations == budget).all()
    for fronts, feasible in zip(result.fronts, result.feasible, strict=True):
        assert [len(front) > 0 for front in fronts] == feasible.tolist()
        for front, shift in zip(fronts, SHIFTS, strict=True):
            assert_sound(front, shift)
    assert result.feasible[:, 0].any()
    assert not result.feasible[:, 2].any()
    np.testing.assert_allclose(result.violation[:, 2], floor(result.best_x[:, 2].T, 9.0))
    np.testing.assert_allclose(result.best_objectives[:, 2].T, objectives(result.best_x[:, 2].T, 9.0))


def test_the_measures_of_a_run():
    def true(shift):
        return TRUE - shift if shift < 9 else []

    result, plain = run(posed=problem(front=true)), run(posed=problem(reference_point=[3, -2, 2]))
    assert result.empty.tolist() == [[False, False, True]] * 4
    assert (result.feasible_runs, plain.feasible_runs) == (100, 0)
    fronts = [front.f for front in result.fronts[1][:2]]
    igd = [
        moocore.igd(f / [1, 2, 4], true(shift) / [1, 2, 4]) for f, shift in zip(fronts, SHIFTS, strict=False)
    ]
    assert result.mean_igd[1] == pytest.approx(np.mean(igd))
    assert result.to_dataframe().query("run == 1").igd[:2].tolist() == pytest.approx(igd)
    volumes = [moocore.hypervolume(f, [3, -2, 2], maximise=[False, True, False]) for f in fronts]
    assert plain.mean_hypervolume[1] == pytest.approx(sum(volumes) / 3)  # the empty front counts as 0
    assert np.isnan([plain.mean_igd, result.offline_error, result.rr, result.mean_best_f]).all()
    assert result.coverage_scope[1] == pytest.approx(
        np.mean([*map(jtcell.indicators.coverage_scope, fronts)])
    )

    short = run(posed=problem(front=true), evaluations=9, runs=3)
    pairs = zip(fronts, short.fronts[2], strict=False)
    rates = [jtcell.indicators.coverage_rate(*pair, maximize=SIGNS < 0) for pair in pairs]
    assert result.coverage_rate(short).shape == (4, 3)
    assert result.coverage_rate(short)[1, 2] == pytest.approx(np.mean(rates))
    assert result.coverage_rate(short).mean() > short.coverage_rate(result).mean()
    assert json.loads(json.dumps(result.summary(), allow_nan=False))["objectives"] == 3


def test_plots():
    result = run(posed=problem(front=TRUE))
    spatial = result.plot()
    np.testing.assert_array_equal(np.transpose(spatial.lines[2].get_data_3d()), result.fronts[0][1].f)
    assert [text.get_text() for text in spatial.texts] == ["period 2: nothing feasible"]
    flat = jtcell.plots.plot_fronts({"$a": result}, 1, run=3, objectives=(2, 0))
    assert flat.lines[0].get_xydata().tolist() == [[-1, -1], [3, 0]]
    np.testing.assert_array_equal(flat.lines[1].get_xydata(), result.fronts[3][1].f[:, [2, 0]])
    with pytest.raises(InputError, match="period must be a whole number from 0 to 2"):
        jtcell.plots.plot_fronts({"a": result}, 3)
    pyplot.close("all")


def answer(optimiser, shift, limit=None):
    x = optimiser.ask(limit)
    optimiser.tell([objectives(each, shift) for each in x], inequalities=floor(x.T, shift))


def test_every_driver_gives_the_same_fronts(tmp_path):
    traced, hosted = run(posed=problem(front=TRUE)), run(posed=problem(traceable=False), runs=1)
    with precision_scope("float64"):
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), jnp.arange(2))
        evolved = jtcell.jit(jax.vmap(lambda key: jtcell.evolve(key, ALGORITHM, problem(front=TRUE))))(keys)
    np.testing.assert_allclose(evolved.mean_igd, traced.mean_igd[:2], atol=1e-6, equal_nan=False)
    with pytest.raises(InputError, match="Return the record from jit"):
        jax.eval_shape(lambda record: record.mean_igd, evolved)
    tracker = jtcell.Tracker(ALGORITHM, problem())
    optimiser = jtcell.AskTell(ALGORITHM, BOX, evaluations=BUDGET, integers=[2], maximize=SIGNS < 0)
    for period, shift in enumerate(SHIFTS):
        while not optimiser.done:
            answer(optimiser, shift, 5)
        optimiser.save(tmp_path / "asked.zip")
        optimiser = jtcell.AskTell.load(tmp_path / "asked.zip")
        tracker.update()
        tracker.save(tmp_path / "tracked.zip")
        tracker = jtcell.Tracker.load(tmp_path / "tracked.zip", problem())
        for front in (
            hosted.fronts[0][period],
            evolved.fronts[0][period],
            tracker.best.front,
            optimiser.best.front,
        ):
            np.testing.assert_allclose(front.x, traced.fronts[0][period].x, atol=1e-6)
            assert_sound(front, shift)
        optimiser.change()
    best = tracker.best
    assert (best.feasible, best.x.shape, best.f.shape) == (False, (1, 3), (1, 3))
    assert "no feasible point" in repr(best)


def test_ask_and_tell_reports_the_batch_that_it_was_just_told():
    optimiser = jtcell.AskTell(ALGORITHM, BOX, evaluations=BUDGET, integers=[2], maximize=SIGNS < 0)
    x = optimiser.ask()
    answer(optimiser, -1.0)
    expected = moocore.filter_dominated(np.transpose(objectives(x.T, -1.0)), maximise=SIGNS < 0)
    assert sorted(optimiser.best.f.tolist()) == sorted(expected.tolist())
    volume = moocore.hypervolume(expected, [3, -2, 9], maximise=SIGNS < 0)
    assert jtcell.indicators.hypervolume(optimiser.best.front, [3, -2, 9]) == volume > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"front": TRUE + 9 * SIGNS[None]}, "dominates part of the true front in period 0"),
        (
            {"front": lambda shift: [] if shift else TRUE},
            "feasible point in period 1, where the true front has none",
        ),
        ({"reference_point": [3, 2, 2]}, "every hypervolume is 0"),
    ],
)
def test_a_truth_that_the_runs_contradict_is_doubted(arguments, message):
    with pytest.warns(UserWarning, match=message):
        run(posed=problem(**arguments))


def test_ask_and_tell_reports_nothing_stale_and_survives_failures():
    optimiser = jtcell.AskTell(ALGORITHM, BOX, evaluations=BUDGET, integers=[2], maximize=SIGNS < 0)
    optimiser.tell([None] * len(optimiser.ask()))  # before it knows how many objectives there are
    for _ in range(3):
        answer(optimiser, 0.0)
    optimiser.ask(2)
    with pytest.raises(InputError, match=r"2 objectives.*where it had 3 objectives"):
        optimiser.tell([[1, 2], [3, 4]], inequalities=[0, 0])
    optimiser.tell([None, [-9, np.inf, -9]], inequalities=[0, 0])
    assert_sound(optimiser.best.front, 0.0)
    assert (len(optimiser.best.front) > 1, optimiser.best.nonfinite) == (True, SIZE + 2)
    optimiser.change()
    assert len(optimiser.best.front) == 0
    answer(optimiser, 0.5, SIZE - 1)
    assert len(optimiser.best.front) == 1  # the best so far, until the population has its values
    assert_sound(optimiser.best.front, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.full(but=["False"])
def test_fronts_are_true_even_if_a_hidden_change_goes_unnoticed(traceable):
    blind = jtcell.Detector(ALGORITHM, tolerance=1e9)
    result = run(blind, problem(traceable=traceable), runs=2, protocol="hidden")
    assert (result.candidates == BUDGET).all()
    assert result.feasible.tolist() == [[True, True, False]] * 2
    for fronts in result.fronts:
        for front, shift in zip(fronts, SHIFTS, strict=True):
            assert_sound(front, shift)


@pytest.mark.slow
@pytest.mark.full
def test_dcmmioa_detects_hidden_changes_of_any_objective():
    posed = problem(objective=lambda x, shift: [x[0], x[1], shift - x[0]], inequalities=None)
    tracker = jtcell.Tracker(IMMUNE, posed, protocol="hidden")
    assert [tracker.update(shift).detections for shift in (0.0, 0.0, 0.01, 3.0)] == [0, 0, 1, 2]


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize(
    ("algorithm", "arguments", "message"),
    [
        ("riga-elit", {}, "not 3, for RIGA-elit. For several objectives choose"),
        (ALGORITHM, {"maximize": [True, False]}, "maximize has 2 entries, but objective gives 3"),
        (ALGORITHM, {"optimum": 0}, "optimum is for one objective"),
        (ALGORITHM, {"front": [[0, 1]]}, "front has 2 objectives, but objective gives 3"),
        (ALGORITHM, {"reference_point": lambda shift: [1, 2]}, "reference_point has 2 objectives"),
        (ALGORITHM, {"front": lambda shift: 1 / 0}, "front raised ZeroDivisionError"),
    ],
)
def test_what_does_not_fit_is_refused(algorithm, arguments, message, traceable, tmp_path):
    posed = problem(traceable=traceable, **arguments)
    with pytest.raises(InputError, match=message):
        run(algorithm, posed)
    if traceable:
        with pytest.raises(InputError, match=message):
            jtcell.sweep(algorithms=algorithm, problems=posed, out=tmp_path / "results")
        assert not any(tmp_path.iterdir())


def test_the_command_line_pools_the_runs_fronts(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])
    Path("three.py").write_text("from tests.running.test_fronts import problem\nposed = problem()\n")
    line = f"run dnsga2-b three.py:posed --set population_size={SIZE} --runs 4 --chunk-width 4"
    status, printed, _ = call(f"{line} --out fronts.csv")
    assert (status, "coverage scope" in printed, "No feasible point was found in 1 period" in printed) == (
        0,
        True,
        True,
    )
    table, result = (
        pandas.read_csv("fronts.csv", converters=dict.fromkeys(["f0", "f1", "f2", "x0", "x1"], float)),
        run(),
    )
    assert table.query("period == 2").feasible.tolist() == [False]
    pooled = (
        moocore.filter_dominated(np.concatenate([fronts[1].f for fronts in result.fronts]) * SIGNS) * SIGNS
    )
    rows = table.query("period == 1")
    assert sorted(rows[["f0", "f1", "f2"]].to_numpy().tolist()) == sorted(pooled.tolist())
    best = json.loads(call(f"{line} --json")[1])["best"]
    assert (best["x"][1], best["feasible"]) == (
        rows[["x0", "x1", "x2"]].to_numpy().tolist(),
        [True, True, False],
    )
