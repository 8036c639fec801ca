"""What all four folders use. It imports nothing else of ours."""
