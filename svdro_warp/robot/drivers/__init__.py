"""What `svdro drive` needs of a robot, and the robots that it knows."""
