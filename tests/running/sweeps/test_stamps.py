"""What counts as a change to an algorithm, and what a repeat of stored runs shows."""

import dataclasses
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from jtcell.core.toolkit.phases import Batch, Phase, When
from jtcell.running.sweeps import stamps
from jtcell.running.sweeps.plan import make_plan
from jtcell.running.sweeps.storage.manifest import Verdict, verdict_on
from tests.running.sweeps.examples import python, sweep
from tests.toys import Climber

TABLE = np.array([0.5, 1.0])


def stamp_of(algorithm, problem="g24_4"):
    return make_plan({"algorithms": algorithm, "problems": problem}).cells[0].stamp


def variant(change):
    class Variant(Climber):
        def nearby(self, state, context):
            batch = super().nearby(state, context)
            return batch._replace(x=change(batch.x, context))

    return Variant


@jax.jit
def halved(x):
    return x / 2


@jax.jit
def by_two(points):
    """Under other names."""
    return points / 2


def rarely(x, context):
    return jnp.where(context.spent == 10**7, 0, halved(x))


def test_names_do_not_count_and_a_branch_that_is_never_taken_does():
    first, renamed, rare = (
        stamp_of(variant(each)) for each in (lambda x, _: halved(x), lambda y, _: by_two(y), rarely)
    )
    assert (verdict_on(first, renamed), verdict_on(first, rare)) == (Verdict.SAME, Verdict.CHANGED)


@pytest.mark.parametrize(
    "problem", ["g24_4", jtcell.Problem(sum, [(0, 1)] * 2, traceable=False)], ids=["traced", "host"]
)
def test_data_that_an_algorithm_reads_counts(monkeypatch, problem):
    algorithm = variant(lambda x, _: x * TABLE[:, None])
    first = stamp_of(algorithm, problem)
    monkeypatch.setitem(globals(), "TABLE", np.array([0.5, 0.9]))
    assert verdict_on(first, stamp_of(algorithm, problem)) is Verdict.CHANGED


def test_the_answer_to_a_change_counts():
    class Idle(Climber):
        def after_change(self):
            return [
                *super().after_change(),
                When(lambda *_: jnp.bool_(False), [Phase(self.nearby, self.keep)]),
            ]

    assert verdict_on(stamp_of(Climber), stamp_of(Idle)) is Verdict.CHANGED


def test_the_numbers_that_a_function_gives_one_of_ours_count():
    first, second = (stamp_of(lambda each=each: jtcell.DCTC(flip_probability=each)) for each in (0.5, 0.501))
    assert verdict_on(first, second) is Verdict.CHANGED


def test_a_patch_to_one_of_ours_counts(monkeypatch):
    first, kind = stamp_of("bca"), jtcell.algorithms.BCA
    monkeypatch.setattr(kind, "after_change", lambda _: [])
    assert verdict_on(first, stamp_of("bca")) is Verdict.CHANGED


def test_a_change_to_a_problems_data_that_could_pass_for_rounding_is_checked():
    problems = (
        jtcell.Problem(lambda x, t: x[0] + t, [(0, 1)], environments=[1e6, each])
        for each in (1e6, 1e6 + 0.01)
    )
    assert verdict_on(*(stamp_of("bca", each) for each in problems)) is Verdict.EDITED


def simulated(x):
    return float(x[0]) * len({"a", "b", *NAMES})


NAMES = {"steel", "oak", "glass", "wool"}


def some_stamps():
    problems = ["g24_4", jtcell.Problem(simulated, [(0, 1)], traceable=False)]
    cells = make_plan({"algorithms": ["dctc", variant(rarely)], "problems": problems}).cells
    return repr([dataclasses.astuple(cell.stamp) for cell in cells])


@pytest.mark.slow
def test_another_process_makes_the_same_stamps():
    code = "from tests.running.sweeps.test_stamps import some_stamps; print(some_stamps())"
    output, errors = python(code, PYTHONHASHSEED="1").communicate()
    assert output.strip() == some_stamps(), errors


def chaotic(rounding, share=1.0):
    class Chaotic(Climber):
        """Makes any difference seven times as large at each step, for ever."""

        def anywhere(self, state, context):
            batch = super().anywhere(state, context)
            return batch._replace(x=share * batch.x)

        def iteration(self):
            def ask(state, context):
                width = context.upper - context.lower
                x = context.lower + (state.x * (7 + rounding) + 0.1) % 1 * width
                return Batch(x[:, None], jnp.ones(1, bool))

            return [Phase(ask, lambda state, batch, *_: state._replace(x=batch.x[:, 0]))]

    return Chaotic


def test_rounding_that_a_run_magnifies_is_no_change_unless_the_code_was_edited(tmp_path, monkeypatch):
    def swept(name, algorithm):
        keys = {"problems": "g24_1", "periods": 2, "evaluations": 200}
        return sweep(tmp_path / name, algorithms={"name": algorithm, "label": "Chaotic"}, **keys)

    class Rewritten(chaotic(1e-15)):
        def start(self):
            return super().start()

    first, rounded = swept("a", chaotic(0)), swept("b", chaotic(1e-15))
    for name in "cd":
        shutil.copytree(first.folder, tmp_path / name)
    assert (abs(first.runs.offline_error - rounded.runs.offline_error) > 1e-3).all()
    monkeypatch.setattr(stamps, "source_digest", lambda: "another release")
    with pytest.warns(UserWarning, match="change in what 'Chaotic' computes"):  # on the same platform
        assert swept("d", chaotic(1e-15)).computed_runs == 5
    monkeypatch.setattr(stamps, "processor", lambda: "another processor")
    assert swept("a", chaotic(1e-15)).computed_runs == 0
    for name, algorithm in {"b": chaotic(1e-15, share=0.999), "c": Rewritten}.items():
        with pytest.warns(UserWarning, match="change in what 'Chaotic' computes"):
            assert swept(name, algorithm).computed_runs == 5
