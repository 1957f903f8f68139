import sys

import pytest

import jtcell
from jtcell import cli
from jtcell.cli import commands, running
from tests.toys import Climber


@pytest.fixture
def call(monkeypatch, capsys):
    """Run the command line in this process, with a quick algorithm and without the persistent cache."""
    monkeypatch.setitem(jtcell.algorithms._registry._factories, "climber", Climber)
    for module in (commands, running):
        monkeypatch.setattr(module, "shorten_compilation", lambda: None)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["jtcell", *line.split()])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return call
