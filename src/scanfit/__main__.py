import sys

from scanfit.cli import main

sys.exit(main())
