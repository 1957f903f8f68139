"""One run at a time, driven from Python: `minimize`, `Tracker`, `AskTell`, and functions on the host."""
