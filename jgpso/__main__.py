from jgpso.cli import main

raise SystemExit(main())
