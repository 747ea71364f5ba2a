"""What bde3435 added to the promises of a433961."""
