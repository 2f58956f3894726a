"""From files and nodes to a method's inputs."""
