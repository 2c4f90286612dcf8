"""Dynamic pricing of a durable and its complement. `pipeline.api` runs the stages from Python."""
