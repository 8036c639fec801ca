"""A Gymnasium testbed for dynamic VM consolidation. Importing it registers the environment ids."""

import pkgutil

from .datacenter import DataCenter
from .errors import ActionError, SettingError
from .hardware import HostType, VMType
from .registration import register_environments

__all__ = ["ActionError", "DataCenter", "HostType", "SettingError", "VMType"]

# From the checkout's root this folder shadows the installed package, which has the sub-packages.
__path__ = pkgutil.extend_path(__path__, __name__)

register_environments()
