"""Run the Python blocks of a page as one program: python programs.py README.md"""

import re
import sys
from pathlib import Path

import zols

page = Path(sys.argv[1])
blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
if not blocks:
    sys.exit(f"{page} has no Python block")
if not Path(zols.__file__).is_relative_to(sys.prefix):
    sys.exit(f"zols comes from {zols.__file__}, not from this environment")
exec(compile("\n".join(blocks), str(page), "exec"), {"__name__": "__main__"})
