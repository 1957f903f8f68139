"""Results as summaries, tables and plots."""
