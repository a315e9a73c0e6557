"""Work on several processes or machines, and checkpoints that let it resume."""
