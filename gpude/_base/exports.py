"""The names that `gpude` exports, and the module that defines each."""

# Each is in algorithms/, in a file that has its name in lower case.
ALGORITHMS = ("DE", "MDEA", "IDE", "JDE", "SaCDEhaS", "SHADE", "LSHADE", "JADE", "JSO", "LSRTDE")

HOMES = {
    "minimize": "_search.minimize",
    "solve": "_solve.solve",
    "fit": "_fit.fit",
    "Fits": "_fit.fits",
    "Optimizer": "_search.optimizer",
    "Problem": "_problem.problem",
    "PerRun": "_base.per_run",
    "Result": "_result.result",
    "Runs": "_result.parts",
    "Status": "_base.status",
    "load": "studies.load",
    "Algorithm": "algorithms.shared.settings",
    "CudaObjective": "_jit.cuda",
    "jit": "_jit.decorator",
    "scan": "_jit.scan",
    "available_backends": "backends.choice",
    "BackendError": "backends.engine",
    "FileError": "_result.files",
    "TraceError": "_jit.graph",
    "study": "studies.run",
    "Study": "studies.collection",
    "Table": "studies.table",
    **{name: f"algorithms.{name.lower()}" for name in ALGORITHMS},
}
