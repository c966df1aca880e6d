"""One file an ansatz: the class that users build, and its `Circuit` on a given problem."""
