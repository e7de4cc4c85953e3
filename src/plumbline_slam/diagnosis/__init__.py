"""What an input holds, and the faults in it that would spoil a map with no error."""
