from ecgbio.cli import main

raise SystemExit(main())
