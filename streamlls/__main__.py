"""``python -m streamlls`` is the ``streamlls`` command."""

import sys

from streamlls.cli import main

if __name__ == "__main__":
    sys.exit(main())
