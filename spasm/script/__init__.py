"""What a script calls: `require`, `build` and `encode`, the builder, and the object that it makes."""
