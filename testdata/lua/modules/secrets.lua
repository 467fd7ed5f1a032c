return "made-up-password"
