import sys

from burstwatch.server.cli import main

sys.exit(main())
