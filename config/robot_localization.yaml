# robot_localization's EKF, for a wheeled robot: it fuses the wheels with Plumbline's visual_odom,
# and publishes odom -> base_link. Plumbline goes on publishing map -> odom.
#
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
#
# Leave publish_odom_tf false, turn off the wheel driver's own odom -> base_link, and give Nav2
# odometry/filtered as its odom_topic. Plumbline's `odom` stays the wheels' topic.
#
# Each key was checked against src/ros_filter.cpp on robot_localization's ros2 branch of March 2024,
# two months before Jazzy, and not against jazzy-devel itself. The filter has not been run with it.

/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    # With map here, the filter would be a rival to Plumbline's map -> odom.
    world_frame: odom

    # Otherwise the transform is dated at the last measurement. An image waits for the transform at
    # its own stamp, so without wheels the filter and Plumbline would wait for each other.
    predict_to_current_time: true
    # visual_odom has the image's stamp, and so comes after newer readings of the wheels.
    smooth_lagged_data: true
    history_length: 1.0

    # Only velocities are fused: the two poses drift apart, and would pull the filter to and fro.
    # The order is x, y, z; roll, pitch, yaw; their six velocities; and three accelerations.
    odom0: visual_odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
    odom0_queue_size: 10

    # Remove these if there are no wheels. Their driver must state the twist's covariance.
    odom1: odom
    odom1_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
    odom1_queue_size: 10
