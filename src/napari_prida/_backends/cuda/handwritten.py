"""CUDA source for the operations that read more than a pixel's neighbours, and so aren't traced."""

from ..operations import BIN

# One thread for each voxel. Its channels stay in registers through all the layers.
PERCEPTRON = """
template <int IN, int OUT, bool RELU>
__device__ void layer(const float* __restrict__ given, const float* in, float* out) {{
    const float* weights = (const float*)__builtin_assume_aligned(given, 16);
    #pragma unroll
    for (int row = 0; row < OUT; row++) {{
        float sum = weights[row * (IN + 1) + IN];
        #pragma unroll
        for (int at = 0; at < IN; at++) sum += weights[row * (IN + 1) + at] * in[at];
        out[row] = RELU && sum < 0 ? 0 : sum;
    }}
}}

extern "C" __global__ void perceptron(unsigned size, float* features, {layers}, float* out) {{
    const unsigned long long i = blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= size) return;
    float v0[{first}];
    #pragma unroll
    for (int at = 0; at < {first}; at++) v0[at] = features[1ull * at * size + i];
    {body}
    #pragma unroll
    for (int at = 0; at < {last}; at++) out[1ull * at * size + i] = v{count}[at];
}}
"""
# One thread for each pixel of `target`, which gains the `source` under tents. The coarse one's
# node (0, 0) lies `top` and `left` fine pixels before the fine one's first.
_TENTS = """
extern "C" __global__ void {name}(unsigned size, float* target, int rows, int columns, \
float* source, int height, int width, int top, int left) {{
    const unsigned i = blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= size) return;
    const int row = i / columns % rows, column = i % columns, BIN = {BIN};
    source += 1ull * (i / columns / rows) * height * width;
    float sum = 0;
    #pragma unroll
    for (int down = 0; down < {taps}; down++)
        #pragma unroll
        for (int across = 0; across < {taps}; across++) {{
            {place}
            if (y >= 0 && y < height && x >= 0 && x < width)
                sum += (BIN - fabsf(dy)) * (BIN - fabsf(dx)) * source[y * width + x];
        }}
    target[i] += sum / {scale};
}}
"""
COARSEN = _TENTS.format(
    name="coarsen",
    BIN=BIN,
    taps=2 * BIN - 1,
    place="""const int dy = down + 1 - BIN, y = row * BIN - top + dy;
            const int dx = across + 1 - BIN, x = column * BIN - left + dx;""",
    scale=BIN**4,
)
INTERPOLATE = _TENTS.format(
    name="interpolate",
    BIN=BIN,
    taps=2,
    place="""const int y = (row + top) / BIN + down, dy = row + top - y * BIN;
            const int x = (column + left) / BIN + across, dx = column + left - x * BIN;""",
    scale=BIN**2,
)


def perceptron(sizes: tuple[int, ...]) -> str:
    """For so many channels before the first layer, and after each."""
    count = len(sizes) - 1
    body = (
        f"float v{n + 1}[{sizes[n + 1]}]; "
        f"layer<{sizes[n]}, {sizes[n + 1]}, {int(n + 1 < count)}>(w{n}, v{n}, v{n + 1});"
        for n in range(count)
    )
    layers = ", ".join(f"float* __restrict__ w{n}" for n in range(count))
    return PERCEPTRON.format(
        layers=layers, first=sizes[0], last=sizes[-1], count=count, body="\n    ".join(body)
    )
