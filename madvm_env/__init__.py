"""A Gymnasium testbed for dynamic VM consolidation. Importing it registers the environment ids."""

import pkgutil

# From the checkout's root this folder shadows the installed package, which has the sub-packages.
__path__ = pkgutil.extend_path(__path__, __name__)
