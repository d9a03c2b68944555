// The CUDA backend's fused kernels. CpuBackend documents each, and backend.py defines the
// constants. A thread writes only its own pixels, so results don't depend on the order of threads.

typedef long long Index;

#define KERNEL extern "C" __global__ void
#define EACH(i)                                                    \
    for (Index i = blockIdx.x * (Index)blockDim.x + threadIdx.x; i < size; \
         i += gridDim.x * (Index)blockDim.x)
#define SPACE int nz, int ny, int nx, float sz, float sy, float sx
#define SPACE_OF {{nz, ny, nx}, {sz, sy, sx}}

struct Pair { float re, im; };
struct Vector { float along[3]; };

// Periodic (z, y, x) arrays, one after another.
struct Space {
    int sides[3];
    float slopes[3];

    __device__ Index stride(int axis) const {
        return axis == 2 ? 1 : axis == 1 ? sides[2] : (Index)sides[1] * sides[2];
    }
    // 32-bit division is several times faster, and backend.py keeps sizes within it.
    __device__ int place(Index i, int axis) const {
        return (unsigned)i / (unsigned)stride(axis) % (unsigned)sides[axis];
    }
    __device__ Index moved(Index i, int axis, int by) const {
        int from = place(i, axis), to = (from + by) % sides[axis];
        return i + ((to < 0 ? to + sides[axis] : to) - from) * stride(axis);
    }
    __device__ Vector gradient(const float* image, Index i) const {
        Vector g;
        for (int a = 0; a < 3; a++) g.along[a] = slopes[a] * (image[moved(i, a, 1)] - image[i]);
        return g;
    }
};

__device__ float square(Vector v) {
    return v.along[0] * v.along[0] + v.along[1] * v.along[1] + v.along[2] * v.along[2];
}
__device__ Pair times(Pair a, Pair b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
__device__ Pair conjugate(Pair a) { return {a.re, -a.im}; }

// The sum or the maximum over a block's threads, all of which must call it.
__device__ double reduced(double value, bool maximum) {
    __shared__ double parts[BLOCK];
    parts[threadIdx.x] = value;
    __syncthreads();
    for (unsigned half = blockDim.x / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) {
            double mine = parts[threadIdx.x], other = parts[threadIdx.x + half];
            parts[threadIdx.x] = maximum ? fmax(mine, other) : mine + other;
        }
        __syncthreads();
    }
    value = parts[0];
    __syncthreads();
    return value;
}

// ---- The published iteration ----

KERNEL weigh_residual(Index size, float* model, const float* blurred, const float* weight,
                      float* terms) {
    EACH(i) {
        float error = model[i] - blurred[i];
        model[i] = weight[i] * error;
        terms[i] = weight[i] * error * error;
    }
}

// The gradient over its norm. No difference reaches beyond the extent.
__device__ Vector flux(const Space& space, const int* extent, const float* image, Index i,
                       int isotropic, float* norm) {
    Vector g = space.gradient(image, i);
    for (int a = 0; a < 3; a++)
        if (space.place(i, a) == extent[a] - 1) g.along[a] = 0;
    *norm = isotropic ? sqrtf(square(g)) : fabsf(g.along[0]) + fabsf(g.along[1]) + fabsf(g.along[2]);
    for (int a = 0; a < 3; a++) g.along[a] /= fmaxf(isotropic ? *norm : fabsf(g.along[a]), TV_FLOOR);
    return g;
}

KERNEL add_tv_gradient(Index size, SPACE, float* gradient, const float* image, float* terms,
                       int ez, int ey, int ex, float strength, int isotropic) {
    const Space space = SPACE_OF;
    const int extent[3] = {ez, ey, ex};
    EACH(i) {
        terms[i] = 0;
        if (space.place(i, 0) >= ez || space.place(i, 1) >= ey || space.place(i, 2) >= ex) continue;
        Vector here = flux(space, extent, image, i, isotropic, terms + i);
        float total = 0, unused;
        for (int a = 0; a < 3; a++) {
            float before = 0;
            if (space.place(i, a) > 0)
                before = flux(space, extent, image, i - space.stride(a), isotropic, &unused).along[a];
            total += space.slopes[a] * (before - here.along[a]);
        }
        gradient[i] += strength * total;
    }
}

KERNEL image_step(Index size, float* image, const float* gradient, const float* highest,
                  const float* steepest, float step) {
    float brightest = fmaxf(*highest, 0.0f);
    float rate = *steepest > ROUNDING * brightest ? step * brightest / *steepest : 0.0f;
    EACH(i) image[i] -= rate * gradient[i];
}

// One block.
KERNEL mirror_step(Index size, double* kernel, const double* gradient, float step) {
    double peak = 0, steepest = 0, total = 0;
    EACH(i) {
        peak = fmax(peak, kernel[i]);
        steepest = fmax(steepest, fabs(gradient[i]));
    }
    peak = reduced(peak, true);
    steepest = reduced(steepest, true);
    double rate = steepest > 0 ? step * peak / steepest : 0.0;
    EACH(i) {
        kernel[i] *= exp(fmin(-rate * gradient[i] / (kernel[i] + EPSILON), LARGEST_GAIN));
        total += kernel[i];
    }
    total = reduced(total, false);
    EACH(i) kernel[i] /= total;
}

// ---- The automatic mode's estimate ----

KERNEL keep_edges(Index size, SPACE, const float* image, float* out, float threshold,
                  float darkness) {
    const Space space = SPACE_OF;
    EACH(i) {
        float total = image[i] > sqrtf(threshold / 2) ? darkness * image[i] : 0.0f;
        Vector here = space.gradient(image, i);
        for (int a = nz > 1 ? 0 : 1; a < 3; a++) {
            Vector before = space.gradient(image, space.moved(i, a, -1));
            if (square(before) > threshold) total += space.slopes[a] * before.along[a];
            if (square(here) > threshold) total -= space.slopes[a] * here.along[a];
        }
        out[i] = total;
    }
}

KERNEL gradient_energy(Index size, SPACE, const float* image, float* energy) {
    const Space space = SPACE_OF;
    EACH(i) energy[i] = square(space.gradient(image, i));
}

// `energy` becomes 1 at strong edges, and 0 elsewhere.
KERNEL strong_edges(Index size, SPACE, const float* image, float* out, float* energy,
                    const double* threshold, float share, int axes) {
    const Space space = SPACE_OF;
    EACH(i) {
        bool strong = energy[i] > (float)*threshold;
        Vector g = space.gradient(image, i);
        for (int a = 0; a < axes; a++)
            out[a * size + i] = (strong ? 1.0f : share) * g.along[3 - axes + a];
        energy[i] = strong;
    }
}

KERNEL balance(Index size, Pair* spectrum, const Pair* pull, const float* response,
               const float* laplacian, float penalty) {
    EACH(i) {
        float scale = 1 / (response[i] + penalty * laplacian[i]);
        spectrum[i].re = (pull[i].re + penalty * spectrum[i].re) * scale;
        spectrum[i].im = (pull[i].im + penalty * spectrum[i].im) * scale;
    }
}

KERNEL edge_terms(Index size, const Pair* spectra, const Pair* differences, const Pair* blurred,
                  const float* gain, const float* noise, float* power, Pair* cross, int axes) {
    EACH(i) {
        Pair total = {0, 0};
        float energy = 0;
        for (int a = 0; a < axes; a++) {
            Pair s = spectra[a * size + i], term = times(differences[a * size + i], conjugate(s));
            total = {total.re + term.re, total.im + term.im};
            energy += s.re * s.re + s.im * s.im;
        }
        power[i] = gain[i] * energy + noise[i];
        cross[i] = times(total, blurred[i]);
    }
}

KERNEL local_mean(Index size, SPACE, const float* values, float* out) {
    const Space space = SPACE_OF;
    const int reach = nz > 1;
    EACH(i) {
        float total = 0;
        for (int z = -reach; z <= reach; z++)
            for (int y = -1; y <= 1; y++) {
                Index row = space.moved(space.moved(i, 0, z), 1, y);
                total += values[space.moved(row, 2, -1)] + values[row] + values[space.moved(row, 2, 1)];
            }
        out[i] = total / (9 + 18 * reach);
    }
}

// One block. Every thread keeps its own copy of the state, and the first writes it back.
KERNEL mirror_search(Index size, double* history, const float* product, const float* target,
                     double* state, float most_gain, int fresh) {
    double *trial = history, *best = trial + size, *before = best + size, *gradient = before + size;
    double step = state[0], lowest = state[1], streak = state[2], quadratic = 0, linear = 0;
    EACH(i) {
        quadratic += trial[i] * product[i];
        linear += trial[i] * target[i];
    }
    quadratic = reduced(quadratic, false) + 1e-30;
    linear = reduced(linear, false);
    double gain = fmin(fmax(linear / quadratic, 0.5), (double)most_gain);
    double cost = gain * (gain * quadratic / 2 - linear);
    if (fresh || cost <= lowest) {
        EACH(i) {
            before[i] = best[i];
            best[i] = trial[i];
            gradient[i] = gain * (gain * product[i] - target[i]);
        }
        step *= fresh ? 1.0 : 1.15;
        streak = fresh ? 0.0 : streak + 1;
        lowest = cost;
    } else {
        step /= 2;
        streak = 0;
    }

    double peak = 0, weights = 0, mean = 0, steepest = 1e-30, total = 0;
    EACH(i) peak = fmax(peak, best[i]);
    peak = reduced(peak, true);
    EACH(i) {
        trial[i] = 1 / sqrt(best[i] / peak + 0.01);
        weights += best[i] * trial[i];
        mean += best[i] * trial[i] * gradient[i];
    }
    weights = reduced(weights, false);
    mean = reduced(mean, false) / weights;
    EACH(i) {
        trial[i] *= gradient[i] - mean;
        steepest = fmax(steepest, fabs(trial[i]) * best[i] / peak);
    }
    if (step == 0) step = 0.3 / reduced(steepest, true);
    EACH(i) {
        double growth = streak / (streak + 3) * logf((float)(best[i] / before[i])) - step * trial[i];
        trial[i] = fmax(best[i] * expf((float)fmin(fmax(growth, -3.0), 3.0)), 1e-7);
        total += trial[i];
    }
    total = reduced(total, false);
    EACH(i) trial[i] /= total;
    if (threadIdx.x == 0) {
        state[0] = step;
        state[1] = lowest;
        state[2] = streak;
    }
}

// ---- The final restoration ----

__device__ float nearest_fit(float value, float blurred, float weight, float penalty) {
    float trust = weight >= 0 ? weight : value < blurred ? -weight : 0.0f;
    return (trust * blurred + penalty * value) / (trust + penalty);
}

KERNEL fit_data(Index size, float* model, float* state, const float* blurred, const float* weight,
                float penalty, int fresh) {
    EACH(i) {
        float value = state[i];
        if (!fresh) value += RELAXATION * (model[i] - nearest_fit(value, blurred[i], weight[i], penalty));
        state[i] = value;
        model[i] = 2 * nearest_fit(value, blurred[i], weight[i], penalty) - value;
    }
}

#define SHRINKING float* state, const float* least, float threshold, int axes, int isotropic
#define SHRINKING_OF {size, state, least, threshold, axes, isotropic}

// The split of the gradient, and the proximal step of Huber's penalty on it.
struct Split {
    Index size;
    const float *state, *least;
    float threshold;
    int axes, isotropic;

    __device__ Vector at(Index i) const {
        Vector v;
        for (int a = 0; a < 3; a++) v.along[a] = a < 3 - axes ? 0.0f : state[(a - 3 + axes) * size + i];
        return v;
    }
    __device__ Vector shrunk(Index i) const {
        Vector v = at(i);
        float keep = fmaxf(1 - threshold / sqrtf(square(v) + 1e-20f), least[i]);
        for (int a = 0; a < 3; a++) {
            float d = v.along[a], alone = fmaxf(fabsf(d) - threshold, least[i] * fabsf(d));
            v.along[a] = isotropic ? keep * d : copysignf(alone, d);
        }
        return v;
    }
    __device__ float reflected(Index i, int a) const { return 2 * shrunk(i).along[a] - at(i).along[a]; }
};

KERNEL advance_gradient(Index size, SPACE, const float* image, SHRINKING, int fresh) {
    const Space space = SPACE_OF;
    const Split split = SHRINKING_OF;
    EACH(i) {
        Vector g = space.gradient(image, i), kept = split.shrunk(i);
        for (int a = 3 - axes; a < 3; a++)
            state[(a - 3 + axes) * size + i] += (fresh ? 1.0f : RELAXATION) * (g.along[a] - kept.along[a]);
    }
}

KERNEL prior_pull(Index size, SPACE, float* image, SHRINKING, int fresh, float* floor_state,
                  float lowest, float floor_penalty) {
    const Space space = SPACE_OF;
    const Split split = SHRINKING_OF;
    EACH(i) {
        float bound = floor_state[i];
        if (!fresh) bound += RELAXATION * (image[i] - fmaxf(bound, lowest));
        float total = floor_penalty * (2 * fmaxf(bound, lowest) - bound);
        for (int a = 3 - axes; a < 3; a++)
            total += space.slopes[a] * (split.reflected(space.moved(i, a, -1), a) - split.reflected(i, a));
        floor_state[i] = bound;
        image[i] = total;
    }
}

KERNEL ease(Index size, SPACE, const float* image, float* out, int reach, float scale, float edge) {
    const Space space = SPACE_OF;
    EACH(i) {
        float energy = 0;
        for (int y = -1; y <= 1; y++)
            for (int x = -1; x <= 1; x++) {
                Index near = space.moved(space.moved(i, 1, y * reach), 2, x * reach);
                energy += square(space.gradient(image, near)) / 9;
            }
        float width = scale * sqrtf(energy) / (1 + energy / (edge * edge));
        out[i] = width / (width + 1);
    }
}

KERNEL combine(Index size, Pair* prior, Pair* data, const Pair* transfer, const float* divisor,
               float weight) {
    EACH(i) {
        Pair pull = times(conjugate(transfer[i]), data[i]);
        Pair next = {(prior[i].re + weight * pull.re) / divisor[i],
                     (prior[i].im + weight * pull.im) / divisor[i]};
        prior[i] = next;
        data[i] = times(transfer[i], next);
    }
}

// ---- The restoration of photon counts ----

KERNEL photon_residual(Index size, float* model, const float* blurred, const float* weight,
                       const double* background, float gain, float offset, float least,
                       float* terms) {
    EACH(i) {
        float light = model[i] + (float)*background, error = blurred[i] - light;
        float trust = weight[i] >= 0 ? weight[i] : error > 0 ? -weight[i] : 0.0f;
        trust /= fmaxf(gain * light + offset, least);
        terms[i] = model[i] = trust * error;
        terms[size + i] = trust;
    }
}

// Beyond a border, the nearest voxel repeats.
__device__ Index beside(const Space& space, Index i, int axis, int by) {
    int to = space.place(i, axis) + by;
    return to < 0 || to >= space.sides[axis] ? i : i + by * space.stride(axis);
}

KERNEL stiffen(Index size, SPACE, const float* image, float* out, int axes, float strength,
               float texture, float faint) {
    const Space space = SPACE_OF;
    EACH(i) {
        float level = faint, squares[3];
        for (int near = 0; near < 27; near++) {
            Index j = beside(space, beside(space, i, 0, near / 9 - 1), 1, near / 3 % 3 - 1);
            level += image[beside(space, j, 2, near % 3 - 1)] / 27;
        }
        for (int a = 0; a < 3; a++) {
            float before = image[beside(space, i, a, -1)] - image[i];
            float after = image[beside(space, i, a, 1)] - image[i];
            squares[a] = space.slopes[a] * space.slopes[a] * (before * before + after * after) / 2;
        }
        if (axes == 1) squares[0] += squares[1] + squares[2];
        for (int a = 0; a < axes; a++)
            out[a * size + i] = strength / (level * sqrtf(squares[a] + texture * texture * level * level));
    }
}

KERNEL photon_step(Index size, SPACE, const float* ahead, float* image, float* gradient,
                   const float* sensitivity, const float* stiffness, int axes, float step,
                   float momentum, float fall) {
    const Space space = SPACE_OF;
    EACH(i) {
        float here = ahead[i], pull = gradient[i], total = 0;
        for (int a = 0; a < 3; a++)
            for (int by = -1; by <= 1; by += 2) {
                const float* along = stiffness + (axes == 1 ? 0 : a * size);
                Index j = beside(space, i, a, by);
                float spring = space.slopes[a] * space.slopes[a] * (along[i] + along[j]) / 2;
                pull += spring * (ahead[j] - here);
                total += spring;
            }
        float next = here + step * here * pull / (sensitivity[i] + 2 * here * total);
        next = fmaxf(fmaxf(next, fall * here), DARKEST);
        gradient[i] = fmaxf(next + momentum * (next - image[i]), fall * next);
        image[i] = next;
    }
}

// The space is the coarse array's, and the fine one has `rows` and `columns`.
KERNEL coarsen(Index size, SPACE, const float* fine, float* coarse, int rows, int columns, int top,
               int left) {
    const Space space = SPACE_OF;
    EACH(i) {
        int y = BIN * space.place(i, 1) - top, x = BIN * space.place(i, 2) - left;
        const float* slice = fine + (Index)space.place(i, 0) * rows * columns;
        float total = 0;
        for (int v = 1 - BIN; v < BIN; v++)
            for (int u = 1 - BIN; u < BIN; u++)
                if (0 <= y + v && y + v < rows && 0 <= x + u && x + u < columns)
                    total += (BIN - fabsf(v)) * (BIN - fabsf(u)) * slice[(Index)(y + v) * columns + x + u];
        coarse[i] += total / (BIN * BIN * BIN * BIN);
    }
}

// The space is the fine array's, and the coarse one has `rows` and `columns`.
KERNEL refine(Index size, SPACE, const float* coarse, float* fine, int rows, int columns, int top,
              int left) {
    const Space space = SPACE_OF;
    EACH(i) {
        int y = space.place(i, 1) + top, x = space.place(i, 2) + left;
        const float* above = coarse + ((Index)space.place(i, 0) * rows + y / BIN) * columns + x / BIN;
        const float* below = above + columns;
        float down = (float)(y % BIN) / BIN, right = (float)(x % BIN) / BIN;
        fine[i] += (1 - down) * ((1 - right) * above[0] + right * above[1]) +
                   down * ((1 - right) * below[0] + right * below[1]);
    }
}
