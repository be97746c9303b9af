import sys

from filtersmith_host.cli import main

sys.exit(main())
