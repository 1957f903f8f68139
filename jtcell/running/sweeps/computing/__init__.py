"""Jobs of runs, and the threads, processes and clusters that compute them."""
