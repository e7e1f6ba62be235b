"""What every fit is made of: its job, blocks, estimates, and the interfaces that vary."""
