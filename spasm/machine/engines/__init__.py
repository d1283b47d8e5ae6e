"""What executes the instructions: unicorn, or this computer's CPU in a child process."""
