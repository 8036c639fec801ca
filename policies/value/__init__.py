"""Agents that have learnt what a host will cost, and search for the placement of least value."""
