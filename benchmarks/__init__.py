"""Speed and quality beside peers. `python -m benchmarks` prints every ratio of speed."""
