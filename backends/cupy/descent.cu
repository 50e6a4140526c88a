// CONGA with a multiplier per row: see DescentJob.
//
// All rows are projected at once. To damp that, a variable's slope counts once for each row that pushes
// it: for a row whose multiplier is not 0, the others like it; for a row about to join them, all rows.
// A non-linear row is linearised at the sample, and counts once for each path to the variable.

struct Descent {
    const double* beta;
    int averaged_from;
    int groups;
    Lists members;  // By group.
    const int* group_of;
    const float* paths;             // [sums] from each to the projected rows; 0 for a group's row.
    const double* least_curvature;  // [sums]
    PerAgent<unsigned> key;
    PerAgent<float> rho;
    PerAgent<float> mu;
    PerAgent<float> s;
    PerAgent<float> noise;  // [epochs, variables] if injected, else empty.
    PerAgent<float> logits;
    PerAgent<float> p;  // The hot sigmoid or softmax.
    PerAgent<float> d;
    PerAgent<float> motion;  // S d + mu (p - x)
    PerAgent<float> damped;  // [variables, 2] S times the pushing rows, and times all rows.
    PerAgent<double> gamma;
    PerAgent<double> multipliers;  // Summed over the averaged epochs.
    PerAgent<double> adjoints;
    PerAgent<double> tangents;  // [sums, 2] drift and curvature; empty without formulas.
    Chain chain;
};

// A formula's slope is unbounded near a pole, and one such step must not decide a variable for good.
constexpr float LARGEST_NONLINEAR_LOGIT = 1e4f;

INLINE void sample_group(const Program& program, const Point& point, const Descent& job, unsigned key,
                         int epoch, int group) {
    const int *first = job.members.items + job.members.starts[group],
              *last = job.members.items + job.members.starts[group + 1];
    float top = -infinity(), highest = top, sum = 0;
    int winner = *first;
    for (const int* i = first; i < last; i++) {
        const float noise = noise_at(job.noise, program.size, key, epoch, *i),
                    drawn = job.logits[*i] - job.s[0] * logf(log1pf(expf(-noise)) + 1e-30f);
        if (drawn > highest) highest = drawn, winner = *i;
        top = fmaxf(top, job.logits[*i]);
    }
    for (const int* i = first; i < last; i++) sum += job.p[*i] = expf(job.logits[*i] - top);
    for (const int* i = first; i < last; i++) job.p[*i] /= sum, point.x[*i] = *i == winner;
}

INLINE void sample(const Program& program, const Point& point, const Descent& job, int epoch) {
    const unsigned key = step_key(job.key[0], epoch);
    SHARE(i, 0, program.size) {
        if (job.group_of[i] >= 0) continue;
        point.x[i] = job.logits[i] + job.s[0] * noise_at(job.noise, program.size, key, epoch, i) > 0;
        job.p[i] = 1 / (1 + expf(-job.logits[i]));
    }
    SHARE(group, 0, job.groups) sample_group(program, point, job, key, epoch, group);
}

INLINE void set_motion(const Point& point, const Descent& job, int i) {
    const float p = job.p[i];
    job.motion[i] = p * (1 - p) * job.d[i] + job.mu[0] * (p - point.x[i]);
}

INLINE void build_step(const Program& program, const Point& point, const Descent& job, double pull) {
    SHARE(i, 0, program.size) {
        float pushing = 0, all = 0;
        double gradient = column_gradient(program, point, i, [&](int sum) {
            const double adjoint = job.adjoints[sum];
            all += job.paths[sum], pushing += adjoint != 0 ? job.paths[sum] : 0;
            return adjoint;
        });
        job.d[i] = -(gradient + pull * quadratic_gradient(program, point, i)) - job.rho[0] * job.logits[i];
        const float slope = job.p[i] * (1 - job.p[i]);
        job.damped[2LL * i] = slope * pushing, job.damped[2LL * i + 1] = slope * all;
        if (job.group_of[i] < 0) set_motion(point, job, i);
    }
}

INLINE void centre_groups(const Point& point, const Descent& job) {
    SHARE(group, 0, job.groups) {
        const int *first = job.members.items + job.members.starts[group],
                  *last = job.members.items + job.members.starts[group + 1];
        float mean = 0;
        for (const int* i = first; i < last; i++) mean += job.p[*i] * job.d[*i];
        for (const int* i = first; i < last; i++) job.d[*i] -= mean, set_motion(point, job, *i);
    }
}

// Updates gamma, and leaves its change in `adjoints`.
INLINE void project_row(const Program& program, const Point& point, const Descent& job, int row, double drift,
                        double curvature) {
    const double old = job.gamma[row], mu = job.mu[0];
    auto onto = [&](double bound) {
        return isfinite(bound) ? old + (drift + mu * (point.sums[row] - bound)) / curvature : -bound;
    };
    double updated = fmax(onto(program.upper[row]), 0.0) + fmin(onto(program.lower[row]), 0.0);
    if (!isfinite(updated)) updated = 0;
    job.gamma[row] = updated, job.adjoints[row] = updated - old;
}

// Carries drift and curvature from the inner sums through the formulas to the rows.
INLINE void carry_tangents(const Program& program, const Crew& crew, const Point& point, const Descent& job) {
    for (int layer = 0; layer < program.layers; layer++) {
        gather<2>(
            crew, program.fed, layer, point.partials, [&](int sum) { return job.paths[sum] > 0; },
            [&](int, int entry, double* sums) {
                const int term = program.fed.source[entry];
                for (int at = program.term_arguments[term]; at < program.term_arguments[term + 1]; at++) {
                    const double a = program.fed.weight[entry] * job.chain.slopes[at];
                    const long long read = 2LL * program.argument_sum[at];
                    sums[0] += a * job.tangents[read], sums[1] += a * a * job.tangents[read + 1];
                }
            },
            [&](int sum, double* sums) {
                job.tangents[2LL * sum] += sums[0], job.tangents[2LL * sum + 1] += sums[1];
            });
    }
}

INLINE void project(const Program& program, const Crew& crew, const Point& point, const Descent& job) {
    const Gather& table = program.polynomial;
    gather<2>(
        crew, table, 0, point.partials, [&](int sum) { return job.paths[sum] > 0; },
        [&](int sum, int entry, double* sums) {
            const int i = table.source[entry], j = program.second ? program.second[entry] : -1,
                      joining = job.adjoints[sum] == 0;
            const double a = table.weight[entry];
            auto add = [&](int k) {
                sums[0] += a * job.motion[k], sums[1] += a * a * job.damped[2LL * k + joining];
            };
            if (j < 0 || point.x[j]) add(i);
            if (j >= 0 && point.x[i]) add(j);
        },
        [&](int sum, double* sums) {
            const double curvature = sums[1] + job.least_curvature[sum];
            if (NONLINEAR) job.tangents[2LL * sum] = sums[0], job.tangents[2LL * sum + 1] = curvature;
            else project_row(program, point, job, sum, sums[0], curvature);
        });
    if (!NONLINEAR) return;
    carry_tangents(program, crew, point, job);
    SHARE(sum, 0, program.sums) {
        if (sum < program.rows && job.paths[sum] > 0)
            project_row(program, point, job, sum, job.tangents[2LL * sum], job.tangents[2LL * sum + 1]);
        else job.adjoints[sum] = 0;
    }
    meet(crew);
    propagate(program, crew, point, job.chain, job.adjoints);
}

KERNEL descent(const Program program, const Crew crew, const Point point, const Descent job,
               const Epochs epochs) {
    Record record = load_record(point, epochs.first == 0);
    const bool projecting = program.rows > job.groups;
    for (int epoch = epochs.first; epoch < epochs.end; epoch++) {
        const double pull = job.rho[0] * job.beta[epoch],
                     growth = epoch ? job.beta[epoch] / job.beta[epoch - 1] : 1.0;
        sample(program, point, job, epoch);
        SHARE(sum, 0, program.sums)
            job.adjoints[sum] = sum < program.rows    ? job.gamma[sum] *= growth
                                : sum == program.rows ? pull
                                                      : 0.0;
        meet(crew);
        if (record.improve(evaluate(program, crew, point, point.x))) keep_point(program, point);
        if (NONLINEAR)
            take_slopes(program, crew, point, job.chain),
                propagate(program, crew, point, job.chain, job.adjoints);
        build_step(program, point, job, pull);
        meet(crew);
        if (job.groups) centre_groups(point, job), meet(crew);
        if (projecting) project(program, crew, point, job);
        SHARE(i, 0, program.size) {
            float t = job.logits[i] + job.d[i];
            if (projecting)
                t -= column_gradient(program, point, i,
                                     [&](int sum) { return sum == program.rows ? 0.0 : job.adjoints[sum]; });
            job.logits[i] =
                NONLINEAR ? fminf(fmaxf(t, -LARGEST_NONLINEAR_LOGIT), LARGEST_NONLINEAR_LOGIT) : t;
        }
        if (epoch >= job.averaged_from)
            SHARE(row, 0, program.rows) job.multipliers[row] += job.gamma[row] / pull;
        meet(crew);
    }
    store_record(crew, point, record);
}
