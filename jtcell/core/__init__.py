"""The engine: problems, phases, the meter and the compiled period. It imports nothing else of jtcell."""

VERSION = "0.2.0"
