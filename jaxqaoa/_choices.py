"""The names that options accept. The command line lists them without loading NumPy or JAX."""

FORMATS = (
    "rudy", "dimacs", "edgelist", "matrix", "adjlist", "mtx", "gml", "graphml", "gexf", "graph6",
    "cnf", "wcnf", "qbsolv", "biqmac", "coo", "json", "counted", "metis", "terms", "paulis", "qs", "npy",
    "npz", "lp", "mps", "opb", "qplib", "tsplib",
)  # fmt: skip
PROBLEMS = ("maxcut", "independent-set", "ising", "qubo", "vertex-cover", "max-k-cut", "tsp")
DUPLICATES = ("sum", "first", "last")
ZEROS = ("absent", "length")
TARGETS = ("cpu", "gpu")
