"""The command line."""

import gc
import os
import sys
import warnings
from typing import Any

import jtcell
from jtcell.cli.commands import app

_INTERRUPTED = 130


def main() -> None:
    """Run the command in `sys.argv`. Bad input ends in exit status 2, and any other failure in 1."""
    gc.set_threshold(100_000)  # importing, tracing and plotting make many objects, and little garbage
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(prog_name="jtcell")
    except SystemExit as exit:  # first, since naming the errors below imports JAX
        if exit.code != _INTERRUPTED:
            raise
        advice = ". Run the same command again to resume." if sys.argv[1:2] == ["sweep"] else ""
        if advice and any(each.startswith("--recompute") for each in sys.argv):
            advice = ". Once the old runs are under aside/, resume without --recompute, which starts over."
        print(f"jtcell: interrupted{advice}", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # a plain exit would wait for compiled code, which cannot be interrupted
    except jtcell.InputError as error:
        print(f"jtcell: error: {error}", file=sys.stderr)
        sys.exit(2)
    except jtcell.EvaluationError as error:
        from jtcell.analysis.solution import lines_of

        print(lines_of(error), end="", file=sys.stderr)
        known = hasattr(error, "best") and error.best.nfev
        best = f"\nThe best of that period so far: {error.best}" if known else ""
        print(f"jtcell: error: {error}{best}", file=sys.stderr)
        sys.exit(1)
    except MemoryError as error:
        print(f"jtcell: error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(1)
    except OSError as error:
        print(f"jtcell: error: {error if error.filename else error.strerror or error}", file=sys.stderr)
        sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"jtcell: warning: {message}", file=sys.stderr)
