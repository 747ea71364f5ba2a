"""What a call does beside returning a value, as far as the function's name tells.

Code that is not listed here may do anything. Listed code may still change the containers, arrays
and random generators that it is given, which reach.py notices.
"""

import enum
import functools
import io
import types
from typing import Any

import numpy as np

CACHE = type(functools.lru_cache(len))


class Effect(enum.Enum):
    """The kinds of unfollowed code."""

    NONE = enum.auto()
    READS_FILES = enum.auto()
    MESSAGE = enum.auto()  # It tells people something, or waits. No value comes back from that.
    OUTPUT = enum.auto()  # It stores something outside the function, which might be read again.
    CONSUMES = enum.auto()  # It reads from a file or a queue, which then stands somewhere else.
    TEXT = enum.auto()  # It makes text of its arguments, and needs their numbers for that.
    VARYING = enum.auto()  # It changes nothing, and its result differs from call to call.
    UNKNOWN = enum.auto()


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PURE_PACKAGES = _names(
    "numpy scipy pandas gpude builtins math cmath operator itertools functools collections copy "
    "bisect heapq statistics fractions decimal numbers random dataclasses enum types typing abc "
    "string textwrap re sre json struct base64 binascii hashlib datetime calendar pprint ast "
    "inspect traceback unicodedata weakref posixpath ntpath pathlib array pickle "
    "colorsys configparser xml argparse sympy mpmath numba numexpr bottleneck shapely polars "
    "pyarrow"
)
_PURE_PREFIXES = (
    *("sklearn.metrics.", "contextlib.nullcontext", "contextlib.contextmanager", "thread.allocate"),
    *("thread.RLock", "thread.lock", "threading.RLock", "thread.get_ident", "posix.getpid"),
    *("os.getenv", "os._Environ.get", "posix.fspath", "sys.exc_info", "sys.exception"),
    *("logging.getLogger", "logging.Logger.isEnabledFor", "time.strftime", "time.ctime"),
    *("contextvars.ContextVar.get", "threading.Event.is_set", "concurrent.futures.ThreadPool"),
    *("concurrent.futures.Executor.__", "queue.Queue.qsize", "queue.Queue.empty"),
    *("matplotlib.colors.", "matplotlib.cm.", "matplotlib.dates.", "matplotlib.path."),
    *("matplotlib.pyplot.get_cmap", "matplotlib.pyplot.imread", "matplotlib.image.imread"),
    *("matplotlib.transforms.", "posix.cpu_count", "nt.cpu_count", "platform."),
)
_PURE_CLASSES = _names("queue.Queue queue.SimpleQueue io.StringIO io.BytesIO csv.writer csv.reader")
_PREDICTING = _names("transform inverse_transform predict predict_proba score fit_transform")
# A method of such a name changes its object, or the world, in whichever package it stands.
_CHANGING = _names(
    "input exec breakpoint open setdiag resize setflags itemset byteswap eliminate_zeros "
    "sum_duplicates sort_indices insert pop update register mkdir touch unlink rmdir "
    "add_points extend append fromlist remove reverse setcontext localcontext reset_option"
)
_STATEFUL = (
    *("scipy.integrate.ode.", "scipy.integrate.complex_ode.", "scipy.integrate.OdeSolver."),
    *("scipy.io.", "numpy.ctypeslib.", "numpy.nditer.", "numpy.memmap"),
    *("pandas.HDFStore", "pandas.ExcelWriter", "pandas.option_context", "pandas.set_option"),
    *("pathlib.Path.rename", "builtins.bytearray."),
)
_READING = _names(
    "load loadtxt genfromtxt fromfile loadmat read_csv read_table read_excel read_json "
    "read_parquet read_pickle read_text read_bytes exists is_file stat"
)
_WRITING = _names(
    "save savez savez_compressed savetxt savemat tofile dump to_csv to_json to_excel to_parquet "
    "to_pickle write writelines write_text write_bytes writerow writerows writeheader flush put "
    "put_nowait send"
)
_CONSUMING = _names("get get_nowait read readline readlines seek getvalue recv spawn")
_WRITERS = _names("numpy scipy pandas pickle json csv io pathlib tempfile queue multiprocessing")
_MESSAGES = {
    "builtins": _names("print"),
    "pprint": _names("pprint pp"),
    "traceback": _names("print_exc print_stack print_exception"),
    "warnings": _names("warn"),
    "time": _names("sleep"),
    "gc": _names("collect"),
    "logging": _names("debug info warning warn error exception critical log"),
    "tqdm": _names("update write refresh set_description set_postfix set_postfix_str close"),
    "thread": _names("acquire release __enter__ __exit__"),
    "multiprocessing": _names("acquire release __enter__ __exit__"),
    "io": _names("flush"),
    "numpy": _names("printoptions set_printoptions"),
    "rich": _names("print log"),
    "os": _names("makedirs"),
    "posix": _names("fsync"),
}
# These of pandas only store or move elements, which may then be traced objects.
MOVING_IN_PANDAS = _names(
    "DataFrame Series concat assign copy loc iloc at iat values to_numpy tolist to_list to_dict "
    "columns index shape size ndim iterrows itertuples items head tail T transpose rename drop "
    "reset_index set_index from_dict from_records apply map get __getitem__"
)
_TEXTS = (
    "pytest.assertion.",
    "json.dumps",
    "pprint.pformat",
    "numpy.array2string",
    "numpy.array_str",
)
_VARYING = {
    "time": _names("time perf_counter monotonic process_time thread_time"),
    "datetime": _names("now today utcnow"),
    "pandas": _names("now today utcnow"),
    "posix": _names("urandom"),
    "nt": _names("urandom"),
    "uuid": _names("uuid1 uuid4"),
    "resource": _names("getrusage"),
    "secrets": _names("randbelow token_bytes token_hex"),
}
_NOW_BY_DEFAULT = _names("time.asctime time.ctime time.localtime time.gmtime")


def name_of(function: Any) -> str:
    """Returns a name such as "scipy.integrate.ode.integrate", without private modules."""
    is_class = isinstance(function, type)  # One of methods has these attributes as descriptors.
    owner = None if is_class else getattr(function, "__self__", None)
    if isinstance(function, np.ufunc) or isinstance(owner, np.ufunc):
        return f"numpy.{function.__name__}"
    own_name = getattr(function, "__name__", None)
    if not isinstance(own_name, str):
        return f"{name_of(type(function))}.__call__"
    if owner is not None and not isinstance(owner, types.ModuleType):
        kind = owner if isinstance(owner, type) else type(owner)
        is_compiled = not isinstance(function, types.MethodType)  # As `super().append` is.
        defining = next(
            (
                base
                for base in kind.__mro__
                if own_name in vars(base)
                and not (is_compiled and isinstance(vars(base)[own_name], types.FunctionType))
            ),
            kind,
        )
        return f"{name_of(defining)}.{own_name}"
    if not is_class and (defined_in := getattr(function, "__objclass__", None)):
        return f"{name_of(defined_in)}.{own_name}"
    module = getattr(function, "__module__", None) or getattr(owner, "__name__", None)
    package, *inner = (module or type(function).__module__).split(".")
    public = [part for part in inner[:1] if not part.startswith("_") and part != "core"]
    within = getattr(function, "__qualname__", own_name).rpartition("<locals>.")[2]
    return ".".join(
        [package.lstrip("_"), *public, within if within.endswith(own_name) else own_name]
    )


def effect_of(function: Any, options: dict[str, Any], has_arguments: bool = True) -> Effect:
    if type(getattr(function, "__func__", function)) is CACHE:  # To cache it says that it is pure.
        return Effect.NONE
    name, owner = name_of(function), getattr(function, "__self__", None)
    package, last = name.partition(".")[0], name.rpartition(".")[2]
    if last.removesuffix("_ns") in _VARYING.get(package, ()) or name in _NOW_BY_DEFAULT:
        return Effect.NONE if name in _NOW_BY_DEFAULT and has_arguments else Effect.VARYING
    is_message = last in _MESSAGES.get(package, ()) and options.get("file") is None
    if not is_message and (name.startswith(_PURE_PREFIXES) or name in _PURE_CLASSES):
        return Effect.NONE
    if is_message or package == "matplotlib":
        return Effect.MESSAGE
    if name.startswith(_TEXTS):
        return Effect.TEXT
    if package == "sklearn" and last in _PREDICTING:
        return Effect.NONE
    is_method = owner is not None and not isinstance(owner, types.ModuleType | np.ufunc)
    is_stream = isinstance(owner, io.IOBase) or package in ("queue", "multiprocessing", "csv")
    if is_stream or package in _WRITERS or name == "builtins.print":
        if last == "print" or (last in _WRITING and (package, last) != ("numpy", "put")):
            return Effect.OUTPUT
        if last in _READING:
            return Effect.READS_FILES
    is_used_up = is_stream or name.startswith("numpy.random.SeedSequence")
    if is_method and (".QMCEngine." in name or (is_used_up and last in _CONSUMING)):
        return Effect.CONSUMES
    if name.startswith(_STATEFUL) or options.get("inplace") or package not in _PURE_PACKAGES:
        return Effect.UNKNOWN
    is_changing = last in _CHANGING or (last.startswith("set_") and package != "pandas")
    if is_changing and (is_method or package in ("builtins", "decimal")):
        is_watched = package in ("builtins", "collections", "numpy", "random") and is_method
        return Effect.NONE if is_watched and last != "setflags" else Effect.UNKNOWN
    return Effect.NONE
