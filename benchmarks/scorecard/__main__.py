"""Run the command."""

from benchmarks.scorecard.command import main

raise SystemExit(main())
