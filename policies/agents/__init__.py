"""Trained agents as policies. PyTorch is loaded only when a model is."""

from .agent import Agent

__all__ = ["Agent"]
