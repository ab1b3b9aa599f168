"""`python -m burstwatch.agent` is the `burstwatch` command."""

from burstwatch.agent.cli import main

raise SystemExit(main())
