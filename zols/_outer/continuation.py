"""What one run leaves for the next on the same f, as along a path."""

from typing import Any


class Continuation(dict[str, Any]):
    """Each method keeps what it has learnt under a key of its own."""
