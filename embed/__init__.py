"""`phloop embed`: the kernels and one rig, as a C library for another machine."""
