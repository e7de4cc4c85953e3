# The settings of the `chessboard` mode that are most often changed, at their defaults. Copy this file
# and pass it as params_file:=FILE. docs/reference/settings.md lists the others.
/**:
  ros__parameters:
    board:
      # Inner corners: one fewer than the squares, each way.
      columns: 9
      rows: 6
      # The side of a square in metres. Measure the print: every length in the map follows from it.
      square: 0.025
      # chessboard or charuco.
      pattern: chessboard
      # flat or upright. It says where up is, unless TF gives the camera's mounting.
      placement: flat

    structure:
      # Images are halved until they are at most this wide. Lower it on a slow computer.
      max_width: 480

    loops:
      enabled: true

    cloud:
      # The cloud keeps one point in each cube of this side, in metres.
      voxel: 0.01

    grid:
      # The side of a cell, in metres.
      resolution: 0.05
      # Obstacles are what lies between these heights above the floor, in metres.
      min_height: 0.12
      max_height: 1.6
