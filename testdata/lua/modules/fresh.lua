return "shadowed by the one in lib"
