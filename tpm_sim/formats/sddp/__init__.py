"""The result files of PSR's SDDP, read into a cube and written from one."""
