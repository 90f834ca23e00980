"""Every operation of the vector layer, in one namespace."""

from .atomics import *
from .exponents import *
from .jit import *
from .loops import *
from .memory import *
from .records import *
from .tiles import *
from .unaligned import *
from .untyped import *
from .vector import *
