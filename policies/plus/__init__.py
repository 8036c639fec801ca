"""``madvm-plus``: forecast with error bars, price whole hosts, and wake or drain them."""

from .policy import MadVMPlus

__all__ = ["MadVMPlus"]
