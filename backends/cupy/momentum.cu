// The descent with momentum: see MomentumJob. landscape.py gives the numbers, in the units of `Scaled`.

struct Terrain {
    int size;
    int sides;
    int groups;
    int networked;  // If so, `Program` gives values, and all gradients but the products'. Else it is empty.
    double unit;
    double offset;
    const float* linear;
    Products products;
    Gather by_side;
    SparseSingles by_variable;  // Without the sides that have a non-linear part.
    const double* bound;        // [sides], as are the next four
    const double* gravity;
    const double* per_activity;
    const int* row;
    const unsigned char* curved;
    Lists members;  // By group.
    const int* group_of;
};

struct Momentum {
    int stages;
    const float* shift;  // [variables], as is the next
    const float* scale;
    const float* row_weights;  // [sides]
    PerAgent<unsigned> key;
    PerAgent<float> noise;     // [epochs, variables] if injected, else empty.
    PerAgent<float> settings;  // [stages, SETTINGS]
    PerAgent<signed char> starts;
    PerAgent<float> logits;
    PerAgent<float> previous;
    PerAgent<int> packed;
    PerAgent<float> excess;  // [sides], as is the next
    PerAgent<float> weights;
    PerAgent<double> adjoints;
    Chain chain;
};

// A pole's gradient still fits a float.
constexpr double STEEPEST = 1e20;

struct Stage {
    float of[SETTINGS];
};

INLINE Stage stage_at(const Momentum& job, const Epochs& epochs, int epoch) {
    const double done = epochs.done + (epoch - epochs.first) * epochs.pace;
    const int at = min((int)(done * job.stages), job.stages - 1);
    Stage stage;
    for (int k = 0; k < SETTINGS; k++) stage.of[k] = job.settings[at * SETTINGS + k];
    return stage;
}

// Calls alone(i) for each variable outside the groups, and together(first, last) for each group's members.
// A variable always falls to the same worker, so no barrier is needed between two such passes.
template <class Alone, class Together>
INLINE void by_owner(const Terrain& terrain, Alone alone, Together together) {
    SHARE(i, 0, terrain.size) {
        if (!terrain.groups || terrain.group_of[i] < 0) alone(i);
    }
    const Lists& members = terrain.members;
    SHARE(group, 0, terrain.groups)
        together(members.items + members.starts[group], members.items + members.starts[group + 1]);
}

INLINE void sample(const Terrain& terrain, const Point& point, const Momentum& job, float loudness,
                   int epoch) {
    const unsigned key = step_key(job.key[0], epoch);
    auto drawn = [&](int i) {
        return job.logits[i] + loudness * noise_at(job.noise, terrain.size, key, epoch, i);
    };
    auto set = [&](int i, bool bit) {
        point.x[i] = bit;
        if (terrain.products.quads) ((unsigned char*)&job.packed[i >> 2])[i & 3] = bit;
    };
    by_owner(
        terrain, [&](int i) { set(i, drawn(i) > 0); },
        [&](const int* first, const int* last) {
            float highest = -infinity();
            int winner = *first;
            for (const int* i = first; i < last; i++) {
                const float height = drawn(*i);
                if (height > highest) highest = height, winner = *i;
            }
            for (const int* i = first; i < last; i++) set(*i, *i == winner);
        });
}

// Step 2 for one side. Returns its weight, without the stiffness.
INLINE float weigh(const Momentum& job, const Stage& stage, int epoch, int side, double excess) {
    const float start = job.row_weights[side],
                factor = excess > 0 ? 1 + stage.of[RISE] : 1 - stage.of[DECAY],
                weight = (epoch ? job.weights[side] : start) * factor;
    job.excess[side] = excess;
    return job.weights[side] = fminf(fmaxf(weight, (float)LEAST_FACTOR * start), (float)WEIGHT_RANGE * start);
}

// Weighs every side of a program without a network, and meets. Returns this worker's share of the violation.
INLINE double weigh_sides(const Terrain& terrain, const Crew& crew, const Point& point, const Momentum& job,
                          const Stage& stage, int epoch) {
    const Gather& table = terrain.by_side;
    double violation = 0;
    gather<1>(
        crew, table, 0, point.partials, every_row,
        [&](int, int entry, double* sum) {
            if (point.x[table.source[entry]]) *sum += table.weight[entry];
        },
        [&](int side, double* sum) {
            const double excess = *sum - terrain.bound[side];
            if (excess > 0) violation += excess * terrain.gravity[side];
            weigh(job, stage, epoch, side, excess);
        });
    return violation;
}

// The same with a network, which also leaves the adjoint of every sum in `adjoints`.
INLINE Score weigh_network(const Program& program, const Terrain& terrain, const Crew& crew,
                           const Point& point, const Momentum& job, const Stage& stage, int epoch) {
    SHARE(sum, 0, program.sums) job.adjoints[sum] = sum == program.rows ? 1 / terrain.unit : 0.0;
    const Score score = evaluate(program, crew, point, point.x);
    SHARE(side, 0, terrain.sides) {
        const int row = terrain.row[side];
        const double excess = point.sums[row] * terrain.per_activity[side] - terrain.bound[side];
        const float weight = stage.of[STIFFNESS] * weigh(job, stage, epoch, side, excess);
        // Of a row's two sides, at most one is broken.
        if (terrain.curved[side] && excess > 0) job.adjoints[row] = weight * terrain.per_activity[side];
    }
    take_slopes(program, crew, point, job.chain);
    propagate(program, crew, point, job.chain, job.adjoints);
    return score;
}

// Steps 3 and 4 for one variable, which leave u in `logits`. Returns its share of the sample's value.
INLINE float move(const Program& program, const Terrain& terrain, const Point& point, const Momentum& job,
                  const Stage& stage, int i, float field) {
    const bool bit = point.x[i];
    const float direction = bit ? -1 : 1;
    float linear = terrain.linear[i], change = 0;
    if (terrain.networked) {
        const double slope = column_gradient(program, point, i, [&](int sum) { return job.adjoints[sum]; });
        linear = isnan(slope) ? 0.0 : fmin(fmax(slope, -STEEPEST), STEEPEST);
    }
    const SparseSingles& column = terrain.by_variable;
    for (int entry = column.starts[i], last = column.starts[i + 1]; entry < last; entry++) {
        const int side = column.index[entry];
        const float excess = job.excess[side], flipped = excess + direction * column.weight[entry];
        change += job.weights[side] * (fmaxf(flipped, 0.0f) - fmaxf(excess, 0.0f));
    }
    const float priced = field + linear + stage.of[PULL] * job.shift[i],
                cost = priced + stage.of[STIFFNESS] * direction * change, t = job.logits[i];
    job.logits[i] = t + stage.of[KEEP] * (t - job.previous[i]) - stage.of[SPRING] * t -
                    stage.of[HOLD] * direction - stage.of[DRIVE] * job.scale[i] * cost;
    job.previous[i] = t;
    return bit ? 0.5f * field + linear : 0.0f;
}

INLINE double move_all(const Program& program, const Terrain& terrain, const Point& point,
                       const Momentum& job, const Stage& stage) {
    const Products& products = terrain.products;
    const int width = products.quads ? 4 : 1;
    double value = 0;
    SHARE(item, 0, products.quads ? products.quads : terrain.size) {
        float fields[4] = {};
        if (products.quads) dense_fields(products, job.packed, item, fields);
        else fields[0] = sparse_field(products.sparse, point.x, item);
        // Shifted, not indexed: they stay in registers, and `move` is compiled once.
#pragma unroll 1
        for (int i = width * item; i < min(width * (item + 1), terrain.size); i++) {
            value += move(program, terrain, point, job, stage, i, fields[0]);
            fields[0] = fields[1], fields[1] = fields[2], fields[2] = fields[3];
        }
    }
    return value;
}

// The end of step 4; and keeps the sample if it is the agent's best.
INLINE void confine(const Terrain& terrain, const Point& point, const Momentum& job, bool is_best) {
    auto put = [&](int i, float u) {
        job.logits[i] = fminf(fmaxf(u, -1.0f), 1.0f);
        if (is_best) point.best[i] = point.x[i];
    };
    by_owner(
        terrain, [&](int i) { put(i, job.logits[i]); },
        [&](const int* first, const int* last) {
            float top = -infinity();
            for (const int* i = first; i < last; i++) top = fmaxf(top, job.logits[*i]);
            for (const int* i = first; i < last; i++) put(*i, job.logits[*i] - top + 1);
        });
}

KERNEL momentum(const Program program, const Terrain terrain, const Crew crew, const Point point,
                const Momentum job, const Epochs epochs) {
    Record record = load_record(point, epochs.first == 0);
    if (epochs.first == 0) {
        SHARE(i, 0, terrain.size) job.logits[i] = job.previous[i] = job.starts[i];
        meet(crew);
    }
    for (int epoch = epochs.first; epoch < epochs.end; epoch++) {
        const Stage stage = stage_at(job, epochs, epoch);
        sample(terrain, point, job, stage.of[NOISE], epoch);
        meet(crew);
        Score score = {};
        double totals[2] = {};
        if (terrain.networked) score = weigh_network(program, terrain, crew, point, job, stage, epoch);
        else if (terrain.sides) totals[1] = weigh_sides(terrain, crew, point, job, stage, epoch);
        totals[0] = move_all(program, terrain, point, job, stage);
        total(crew, totals);
        if (!terrain.networked) score = {terrain.offset + terrain.unit * totals[0], totals[1], totals[1], 0};
        confine(terrain, point, job, record.improve(score));
    }
    store_record(crew, point, record);
}
