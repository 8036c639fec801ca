"""Watching an episode, and the numbers that it is judged by."""
