"""Product mixers at any depth, as a tensor network whose bonds are cut with the help of messages."""
