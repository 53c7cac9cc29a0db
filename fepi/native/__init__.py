"""What compiled code is built from: a cache on disk, a vector type and a team of threads."""
