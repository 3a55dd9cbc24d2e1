"""What all tasks share: choosing a method, running it, partial results and refusals."""
