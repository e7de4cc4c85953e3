"""Pose graphs in g2o, and a factor graph for all that has landmarks or a calibration."""
