"""Certify multipartite entanglement of microwave graph states while the run is going."""

from labgme.errors import InputError, RunFault

__version__ = "0.1.0"
__all__ = ["InputError", "RunFault", "__version__"]
