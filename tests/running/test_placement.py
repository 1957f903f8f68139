"""Which device each call computes on."""

import copy
import pickle
from types import SimpleNamespace

import jax
import pytest

import jtcell
from jtcell import InputError
from jtcell.core.xla.devices import devices_for, place_for_one_run
from tests.running.sweeps import examples
from tests.running.test_run import BOWL, run
from tests.toys import Climber

GPU = SimpleNamespace(platform="gpu", id=0)
CALLS = {
    "run": lambda _, **device: run(**device),
    "sweep": examples.sweep,
    "minimize": lambda _, **device: jtcell.minimize(
        sum, [(0, 1)], algorithm=Climber(), evaluations=9, **device
    ),
    "Tracker": lambda _, **device: jtcell.Tracker(Climber(), BOWL, evaluations=9, **device).update(),
    "AskTell": lambda _, **device: jtcell.AskTell(Climber(), [(0, 1)], **device).ask(),
}
ON_THE_SECOND = """
import sys, jax, jtcell
from jtcell.running import period_calls
from tests.running.test_placement import CALLS

used, period, second = set(), period_calls.Program.period, jax.devices()[1]

def watched(*given):
    states, record = period(*given)
    used.update(leaf.device.id for leaf in jax.tree.leaves(states))
    return states, record

period_calls.Program.period = watched
for name in ("run", "sweep", "Tracker"):
    CALLS[name](sys.argv[1] + "/given", device=second)
    with jax.default_device(second):
        CALLS[name](sys.argv[1] + "/default")
print(used)
"""


@pytest.fixture
def beside_a_gpu(monkeypatch):
    """One that fails if anything is computed on it."""
    cpus = jax.local_devices()
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpus if backend == "cpu" else [GPU])
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.mark.usefixtures("beside_a_gpu")
def test_many_runs_go_to_a_gpu_and_one_only_on_request():
    assert devices_for(None) == [GPU]
    assert place_for_one_run(None).platform == "cpu"
    assert place_for_one_run("gpu").device is GPU


@pytest.mark.usefixtures("beside_a_gpu")
@pytest.mark.parametrize("name", ["minimize", "Tracker", "AskTell"])
def test_one_run_stays_on_the_cpu(name):
    assert CALLS[name](None) is not None


@pytest.mark.usefixtures("beside_a_gpu")
def test_the_cpu_gets_its_own_widths_beside_a_gpu(tmp_path):
    assert run(chunk_width=None, device="cpu").settings.chunk_width == 32
    with jax.default_device(jax.devices("cpu")[0]):
        assert run(chunk_width=None).settings.chunk_width == 32
        jtcell.sweep(examples.ANY_WIDTH, tmp_path, report=False)
    assert len(examples.chunks(tmp_path)) == 2


@pytest.mark.slow
def test_a_chosen_device_does_the_work(tmp_path):
    process = examples.python(ON_THE_SECOND, tmp_path, JAX_NUM_CPU_DEVICES="2")
    printed, errors = process.communicate()
    assert printed.strip() == "{1}", errors


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("tpu", "JAX has none here"),
        ("gpus", "Did you mean 'gpu'"),
        (0, "must be 'cpu', 'gpu' or a JAX device"),
    ],
)
def test_a_wrong_device_is_named_before_anything_is_written(tmp_path, name, device, message):
    with pytest.raises(InputError, match=message):
        CALLS[name](tmp_path / "out", device=device)
    assert not list(tmp_path.iterdir())


def test_the_command_line_takes_a_device(call):
    assert call("run climber g24_4 --runs 1 --chunk-width 1 --device cpu")[0] == 0
    status, _, errors = call("run climber g24_4 --device tpu")
    assert status == 2
    assert "JAX has none here" in errors


def test_a_chosen_device_does_not_stop_copying():
    asker = jtcell.AskTell(Climber(), [(0, 1)], device=jax.devices()[0])
    assert (pickle.loads(pickle.dumps(asker)).ask() == asker.ask()).all()
    tracker = jtcell.Tracker(Climber(), BOWL, evaluations=9, device=jax.devices()[0])
    assert copy.deepcopy(tracker).update().f == tracker.update().f
