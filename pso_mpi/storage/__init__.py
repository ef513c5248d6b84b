"""Files. The only importer of h5py."""
