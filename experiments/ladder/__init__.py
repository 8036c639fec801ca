"""The ladder for reinforcement learning: its scores, reference results, curves and division."""
