"""Time schemes, Newton, linear solvers and eigen-solvers. They know a `System` and nothing of meshes."""
