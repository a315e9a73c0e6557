"""Methods drive a solver adapter. They share one deadline, incumbent, bound and progress report."""
