# The settings of the `atlanta` mode that are most often changed, at their defaults. Copy this file
# and pass it as params_file:=FILE. docs/reference/settings.md lists the others.
/**:
  ros__parameters:
    input:
      # Set to false to track by the camera alone although there is odometry.
      use_odometry: true
      # Uncomment if TF does not say where the camera is on the base: [x, y, z, roll, pitch, yaw],
      # in metres and radians, with x along the view and z up.
      # mounting: [0.1, 0.0, 0.4, 0.0, 0.0, 0.0]

    structure:
      # `atlanta` allows walls at any angle to each other; `manhattan` only square ones.
      world: atlanta
      # Images are halved until they are at most this wide. Lower it on a slow computer.
      max_width: 480
      # The range, in metres, in which the depth camera is trusted.
      min_depth: 0.15
      max_depth: 9.0

    motion:
      # The odometry's error, as a share of each step. Raise it for wheels that slip.
      odometry_error: 0.05

    loops:
      enabled: true

    grid:
      # The side of a cell, in metres.
      resolution: 0.05
      # Obstacles are what lies between these heights above the floor. Fit them to the robot.
      min_height: 0.12
      max_height: 1.6
      # Depth beyond this many metres stays out of the grid.
      max_range: 4.5
      # The same for the echoes of a laser on `scan`, or of sonar on `range`.
      max_scan_range: 12.0
