"""The evaluator: checks angles, batches and differentiates. It knows no particular method."""
