"""One compiled function: loaded from disk if it is there, and otherwise compiled and put there."""

import contextlib
import hashlib
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import cached_property
from typing import Any, NamedTuple

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jtcell.core.xla.compilation import IN_KERNELS, Effort, Recipe, compiler_options
from jtcell.running.cache import folder
from jtcell.running.cache.background import awaited, in_background
from jtcell.running.cache.keys import key_for
from jtcell.running.cache.lowering import Header, lower
from jtcell.running.cache.notices import Notice
from jtcell.running.memory import memory_of
from jtcell.running.workers import lapack_users

# Seconds. A program that must be traced to be found, and compiles faster than this, is not worth a file.
_WORTH_KEEPING = 0.25


class _Ready(NamedTuple):
    compiled: Any  # takes and returns leaves, since a tree may hold the user's functions
    memory: int


class Executable:
    """It loads or compiles in the background, so several can at once, and Ctrl-C need not wait for them.

    Make it and call it in one precision.
    """

    def __init__(
        self,
        recipe: Callable[[], Recipe],
        device: Any,
        effort: Effort,
        identity: bytes | None = None,
        notice: Notice | None = None,
    ) -> None:
        """`identity` must tell the recipe from any other. Without one, the recipe is traced to find out."""
        self._recipe: Any = recipe
        self._device, self._effort, self._notice = device, effort, notice
        self._future: Future[_Ready | None] | None = None  # it gives None if another way must be tried
        self._loading, self._lock = False, threading.Lock()
        self._key = identity and self._key_for(identity)
        if not (self._key and self._load(self._key)):
            self._build(reuse=not self._key)

    @property
    def outputs(self) -> Any:
        """Their shapes and types."""
        structure, leaves = self._header.outputs
        return jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*leaf) for leaf in leaves])

    @property
    def facts(self) -> Any:
        return self._header.facts

    @property
    def calls_python(self) -> bool:
        return self._header.calls_python

    @cached_property
    def compiled(self) -> Any:
        """JAX's own, which takes the leaves of the arguments and returns those of the outputs."""
        return self._ready().compiled

    def wait(self) -> None:
        """Until it can be called. This raises what compiling did."""
        self._ready()

    def memory(self) -> int:
        """The most bytes that a call takes, beside what it is given."""
        return self._ready().memory

    def __call__(self, *arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        if self._header.calls_lapack:
            with lapack_users:
                outputs = jax.block_until_ready(self.compiled(*leaves))
        else:
            outputs = self.compiled(*leaves)
        return jax.tree.unflatten(self._header.outputs[0], outputs)

    def _ready(self) -> _Ready:
        with self._lock:
            while True:
                if self._future is None:
                    self._build(reuse=not (self._key or self._loading))
                assert self._future is not None
                try:
                    ready = awaited(self._future, int if self._loading else self._announce)
                except Exception:
                    self._future = None  # so that the next call tries again
                    raise
                if ready:
                    self._recipe = None  # which may keep traces alive
                    return ready
                self._future = None

    def _announce(self) -> None:
        if self._notice:
            self._notice.give()

    def _key_for(self, content: bytes) -> str:
        options = [compiler_options(effort, self._device) for effort in (self._effort, Effort.BRIEF)]
        return key_for(content, self._device, options)

    def _load(self, key: str, header: Header | None = None) -> bool:
        """Begin to, if there is an entry. One that JAX then refuses is compiled again and replaced."""
        if (data := folder.read(key)) is None:
            return False
        try:
            stored, payload, memory = pickle.loads(data)
            self._header: Header = header or pickle.loads(stored)
        except Exception:
            return False
        device, counts = self._device, (len(self._header.argument_types), len(self._header.outputs[1]))

        def load() -> _Ready | None:
            given, returned = map(jax.tree.structure, (((0,) * counts[0], {}), [0] * counts[1]))
            try:
                compiled = deserialize_and_load(payload, given, returned, device.client, [device])
            except Exception:
                return None
            return _Ready(compiled, memory)

        self._future, self._loading = in_background(load), True
        return True

    def _build(self, reuse: bool) -> None:
        slow = self._effort not in (Effort.SLIGHT, Effort.USERS)
        if slow and self._key:
            self._announce()
        lowered, text, header, self._effort = lower(self._recipe, self._device, self._effort, bool(self._key))
        # Random keys are lowered as the words that they hold.
        content = f"{text}{header.argument_types}{header.outputs[1]}"
        key = self._key or self._key_for(hashlib.sha256(content.encode()).digest())
        if reuse and not header.calls_python and self._load(key, header):
            return
        if slow:
            self._announce()
        named, may_fail = bool(self._key), self._effort in IN_KERNELS

        def compile_and_keep() -> _Ready | None:
            began = time.perf_counter()
            try:
                compiled = lowered.compile()
            except jax.errors.JaxRuntimeError:
                if not may_fail:
                    raise
                self._effort = Effort.BRIEF  # XLA cannot put every operation into one kernel
                return None
            ready = _Ready(compiled, memory_of(compiled))
            if not header.calls_python and (named or time.perf_counter() - began >= _WORTH_KEEPING):
                _keep(key, header if named else None, ready)
            return ready

        self._header, self._future, self._loading = header, in_background(compile_and_keep), False


def _keep(key: str, header: Header | None, ready: _Ready) -> None:
    """Before the program is first called, since XLA cannot serialise a sort that has run."""
    with contextlib.suppress(Exception):  # not every device's programs can be serialised
        if folder.prepared():
            payload = serialize(ready.compiled)[0]
            folder.write(key, pickle.dumps((pickle.dumps(header), payload, ready.memory)))
