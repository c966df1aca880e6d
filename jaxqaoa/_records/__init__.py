"""What result.json and checkpoints hold, as typed records, and the migrations from earlier versions."""
