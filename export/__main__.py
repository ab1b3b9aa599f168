"""`python -m burstwatch.export` is the `burstwatch-export` command."""

from burstwatch.export.cli import main

raise SystemExit(main())
