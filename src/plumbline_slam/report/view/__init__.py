"""The live view of a run, in Rerun. Only this package imports that optional library."""
