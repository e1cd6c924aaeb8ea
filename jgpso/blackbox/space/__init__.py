"""What a user says of the problem: variables, points, outputs and cheap constraints."""
