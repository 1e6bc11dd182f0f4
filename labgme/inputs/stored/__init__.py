"""Arrays in the files that labs save, read a part at a time. Nothing is unpickled or loaded whole."""
