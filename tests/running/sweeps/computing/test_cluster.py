"""A real Dask cluster on loopback, with workers in processes of their own."""

import logging
import os
import pickle
import signal
import sys

import distributed
import jax
import jax.numpy as jnp
import pytest

import jtcell
from jtcell import InputError
from jtcell.running.sweeps.computing import cluster
from jtcell.running.sweeps.storage.store import Store
from tests.running.sweeps.examples import assert_same, chunks, sweep
from tests.toys import Climber

pytestmark = [pytest.mark.slow, pytest.mark.optimised]
PLANT = """
import jtcell
import prices
from tests.toys import Climber

class algorithm(Climber):
    pass

problem = jtcell.Problem(lambda x, hour: prices.price(hour) * float(x @ x), [(-1, 1)] * 2, traceable=False)
"""


def local_cluster(workers):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **options)


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as local, distributed.Client(local, set_as_default=False) as connected:
        yield connected


def test_a_cluster_at_an_address_gives_what_one_machine_gives(undisturbed, client, tmp_path):
    with distributed.get_task_stream(client) as tasks:
        assert_same(sweep(tmp_path, client=client.scheduler.address), undisturbed)
    assert len(tasks.data) == len(chunks(tmp_path)) + 2  # each worker is asked for its devices
    assert len({task["worker"] for task in tasks.data}) == 2


def test_workers_take_functions_and_classes_that_they_cannot_import(client, tmp_path):
    class Local(Climber):
        pass

    def problem(shift=0.0):
        return jtcell.Problem(lambda x, t: jnp.sum((x - shift * t) ** 2), [(-1, 1)], optimum=0)

    keys = {"algorithms": Local(), "problems": {"name": problem, "shift": 0.1}, "runs": 12, "periods": 2}
    assert_same(sweep(tmp_path / "far", client=client, **keys), sweep(tmp_path / "near", **keys))
    assert client.status == "running"


@pytest.mark.parametrize("name", ["jax", "python"])
def test_a_worker_of_another_version_is_refused(client, tmp_path, monkeypatch, name):
    versions = cluster.versions() | {name: "9.9"}
    monkeypatch.setattr(cluster, "versions", lambda: versions)
    with pytest.raises(InputError, match=rf"a worker has {name} .* and this machine has 9\.9"):
        sweep(tmp_path, client=client)


def test_a_patch_release_of_python_makes_no_difference():
    versions = cluster.versions() | {"python": "{}.{}.99".format(*sys.version_info)}
    assert cluster.jtcell_chunk(pickle.dumps((None, "cpu")), versions) == 0


def test_workers_need_no_copy_of_a_file_and_call_its_functions_on_the_host(client, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "prices.py").write_text("def price(hour):\n    return [1.0, 3.0][hour]")
    (tmp_path / "plant.py").write_text(PLANT)
    keys = {kind + "s": f"{tmp_path}/plant.py:{kind}" for kind in ("algorithm", "problem")}
    keys |= {"periods": 2, "runs": 2, "evaluations": 30}
    assert_same(sweep(tmp_path / "far", client=client, **keys), sweep(tmp_path / "near", workers=1, **keys))
    with pytest.raises(jtcell.EvaluationError, match=r"(?s)IndexError.*in price"):
        sweep(tmp_path / "longer", client=client, **keys | {"periods": 3})


def test_a_workers_own_error_is_not_taken_for_a_lost_scheduler(client, tmp_path):
    class Reader(Climber):
        def populations(self, state):
            return {"best": (tmp_path / "absent.npy").read_bytes()}

    with pytest.raises(
        OSError, match=r"the worker on .* failed with FileNotFoundError: .*absent\.npy"
    ) as raised:
        sweep(tmp_path, client=client, algorithms={"name": Reader, "reach": [0.1, 0.4]})
    assert not isinstance(raised.value, ConnectionError)


def test_the_device_is_looked_for_on_the_workers(client, tmp_path):
    with pytest.raises(InputError, match="on a worker, device is 'tpu', but JAX has none"):
        sweep(tmp_path, client=client, device="tpu")
    with pytest.raises(InputError, match="on a cluster, device must be 'cpu' or 'gpu'"):
        sweep(tmp_path, client=client, device=jax.devices()[0])


def after_first_chunk(monkeypatch, action):
    add, pending = Store.add_chunk, [action]
    monkeypatch.setattr(Store, "add_chunk", lambda *given: (add(*given), pending and pending.pop()()))
    return pending


def test_a_lost_worker_changes_nothing(undisturbed, client, tmp_path, monkeypatch):
    victims = list(client.run(os.getpid).values())
    pending = after_first_chunk(monkeypatch, lambda: [os.kill(each, signal.SIGKILL) for each in victims])
    assert_same(sweep(tmp_path, client=client), undisturbed)
    assert not pending
    assert not set(victims) & set(client.run(os.getpid).values())


def test_a_lost_scheduler_is_an_error_and_the_sweep_resumes(undisturbed, client, tmp_path, monkeypatch):
    own = distributed.Client(client.scheduler.address, set_as_default=False)
    after_first_chunk(monkeypatch, own.close)
    with pytest.raises(ConnectionError, match="lost the connection to the Dask scheduler"):
        sweep(tmp_path, client=own)
    resumed = sweep(tmp_path)
    assert 0 < resumed.computed_runs < 60
    assert_same(resumed, undisturbed)


def test_a_wrong_client_or_a_missing_extra_is_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"client must be a distributed\.Client"):
        sweep(tmp_path, client=8786)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install '\.\[cluster\]'"):
        sweep(tmp_path, client="tcp://127.0.0.1:1")
    assert not list(tmp_path.iterdir())
