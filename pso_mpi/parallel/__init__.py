"""Ranks and how they talk. The only importer of mpi4py; it knows nothing of swarms."""
