import sys

from p3o_lite.cli import main

sys.exit(main())
