"""The standard suite: running and tuning policies on its tasks, their scores, and the report."""
