"""What each release offered and wrote, in a folder named for its version. See record.py."""

from pathlib import Path

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("[0-9]*"))
