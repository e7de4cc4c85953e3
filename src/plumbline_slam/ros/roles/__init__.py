"""What each stage hears and shows in ROS, besides the parcels between stages."""
