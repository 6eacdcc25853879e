from gr_ceus.cli import main

raise SystemExit(main())
