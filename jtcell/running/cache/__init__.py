"""Compile programs in the background, keep them on disk, and load them again without tracing."""
