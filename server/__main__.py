"""`python -m burstwatch.server` is the `burstwatch-server` command."""

from burstwatch.server.cli import main

raise SystemExit(main())
