"""The folder of a sweep: its files, its lock, the runs that are set aside, and several folders as one."""
