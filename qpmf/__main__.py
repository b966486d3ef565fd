import sys

from qpmf.cli import main

sys.exit(main())
