from pso_mpi.cli import main

raise SystemExit(main())
