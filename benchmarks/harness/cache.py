"""Keep slow reference results between runs, in a folder that git ignores."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[1] / ".cache"


def cached(key: str, source: str, compute: Callable[[], Any]) -> Any:
    """Return ``compute()`` as JSON holds it. A change to the file ``source`` computes it anew."""
    digest = hashlib.sha256(Path(source).read_bytes() + key.encode())
    path = FOLDER / digest.hexdigest()[:32]
    if not path.is_file():
        FOLDER.mkdir(exist_ok=True)
        # Another process must never read half a file.
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(compute()))
        draft.replace(path)
    return json.loads(path.read_text())
