"""The command line."""

import os
import sys
import warnings
from typing import Any

from jtcell.cli.commands import app
from jtcell.core.checks import InputError

_INTERRUPTED = 130


def main() -> None:
    """Run the command in `sys.argv`. Bad input ends in exit status 2, and a failing disk or cluster in 1."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(prog_name="jtcell")
    except InputError as error:
        print(f"jtcell: error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"jtcell: error: {error if error.filename else error.strerror or error}", file=sys.stderr)
        sys.exit(1)
    except SystemExit as exit:
        if exit.code != _INTERRUPTED:
            raise
        advice = ". Run the same command again to resume." if sys.argv[1:2] == ["sweep"] else ""
        print(f"jtcell: interrupted{advice}", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # a plain exit would wait for compiled code, which cannot be interrupted


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"jtcell: warning: {message}", file=sys.stderr)
