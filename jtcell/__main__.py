"""`python -m jtcell`."""

from jtcell.cli import main

main()
