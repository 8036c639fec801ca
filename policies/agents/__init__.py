"""Trained agents as policies. PyTorch is loaded only when a model is."""

from .agent import Agent
from .through_view import FunctionAgent

__all__ = ["Agent", "FunctionAgent"]
