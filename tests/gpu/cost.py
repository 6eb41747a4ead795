"""Compile for an H100 on a machine with no GPU, and count what the program does. These are counts, not times.

Bytes are each kernel's operands and results, whether or not a cache would hold them.
"""

import math
import re
from collections import namedtuple
from functools import cache

import jax
import jax.numpy as jnp
from jax.experimental import topologies

H100 = """
gpu_device_info {
  cuda_compute_capability { major: 9 }  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448  shared_memory_per_core: 233472
  l2_cache_size: 52428800  device_memory_size: 84929347584  memory_bandwidth: 3352320000000
}
platform_name: "CUDA"  dnn_version_info { major: 9 minor: 7 }  runtime_version { major: 12 minor: 9 }
"""


# At a wait, the host launches a loop's condition, or has a branch to choose, and stands still until the GPU answers.
Cost = namedtuple("Cost", "launches bytes waits", defaults=[0])
Operation = namedtuple("Operation", "label shape kind rest")


@cache
def _sharding():
    jax.devices()  # loads the plugin
    topology = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def compile_for_gpu(function, *arguments):
    def shape(x):
        return jax.ShapeDtypeStruct(jnp.shape(x), jnp.asarray(x).dtype, sharding=_sharding())

    return jax.jit(function).lower(*jax.tree.map(shape, arguments)).compile()


def memory(compiled):
    used = compiled.memory_analysis()
    return used.argument_size_in_bytes + used.temp_size_in_bytes + used.output_size_in_bytes


def _size(shape):
    arrays = re.findall(r"(?:pred|[fsu](\d+))\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(int(d) for d in dims.split(",") if d) for bits, dims in arrays)


def cost(compiled, trips=()):
    """One run. A branch counts as its cheapest side, which is plain arithmetic.

    `trips` has the lengths of the loops that are known only at run time, outermost first.
    """
    bodies = {}
    for line in compiled.as_text().splitlines():
        if start := re.match(r"(ENTRY )?%([\w.-]+) \(.*\{$", line):
            body = bodies["ENTRY" if start[1] else start[2]] = []
        elif found := re.match(r"\s+(?:ROOT )?%([\w.-]+) = (.*?) ([a-z-]+)\((.*)$", line):
            body.append(Operation(*found.groups()))

    def of(name, trips):
        shapes, parts = {item.label: item.shape for item in bodies[name]}, [Cost(0, 0)]
        for label, shape, kind, rest in bodies[name]:
            if kind in ("fusion", "custom-call", "sort", "copy"):
                operands = [_size(shapes.get(item, "")) for item in re.findall(r"%([\w.-]+)", rest.split(")")[0])]
                # A slice, or an update in place, leaves the rest of its large operand alone.
                untouched = 2 if re.search("dynamic.update.slice", label) else bool(re.search("dynamic.slice", label))
                parts.append(Cost(1, max(_size(shape) + sum(operands) - untouched * max(operands, default=0), 0)))
            elif kind == "while":
                known = re.search(r'trip_count":\{"n":"(\d+)', rest)
                times, inner = (int(known[1]), trips) if known else (trips[0], trips[1:])
                parts.append(Cost(*(times * item for item in of(re.search(r"body=%([\w.-]+)", rest)[1], inner))))
                parts.append(Cost(0, 0, 0 if known else times + 1))
            elif kind in ("conditional", "call"):
                called = re.findall(r"(?:computations=\{([^}]*)|(?:_computation|to_apply)=(%[\w.-]+))", rest)
                parts.append(min(of(side, trips) for side in re.findall(r"%([\w.-]+)", str(called))))
                parts.append(Cost(0, 0, kind == "conditional"))
        return Cost(*map(sum, zip(*parts, strict=True)))

    return of("ENTRY", trips)
