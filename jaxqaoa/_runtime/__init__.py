"""How kernels run: the schedule, the compiled programs, and the sharing of work. It knows no QAOA."""
