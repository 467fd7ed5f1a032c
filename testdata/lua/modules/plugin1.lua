return "a plugin"
