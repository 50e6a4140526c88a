// Algorithm 1 of the paper: see PaperJob.

struct Paper {
    const double* tau;
    const double* s;
    double lr;
    double nu;
    float beta_v;
    float beta_w;
    double eps;
    double v_unit;  // Gradients are kept in these units, so that they fit a float.
    double w_unit;
    PerAgent<unsigned> key;
    PerAgent<double> mu;
    PerAgent<float> noise;  // [epochs, variables] if injected, else empty.
    PerAgent<float> logits;
    PerAgent<float> slope;
    PerAgent<float> mean_v;
    PerAgent<float> mean_w;
    Chain chain;
    PerAgent<double> adjoints_v;
    PerAgent<double> adjoints_w;
};

INLINE void draw(const Program& program, const Point& point, const Paper& job, int epoch) {
    const unsigned key = step_key(job.key[0], epoch);
    const float s = job.s[epoch], cold = 1.0 / job.tau[epoch];
    SHARE(i, 0, program.size) {
        float noise = noise_at(job.noise, program.size, key, epoch, i);
        float noisy = job.logits[i] + s * noise, tail = expf(-fabsf(noisy) * cold);
        point.x[i] = noisy > 0;
        job.slope[i] = tail * cold / ((1 + tail) * (1 + tail));
    }
}

INLINE void differentiate(const Program& program, const Crew& crew, const Point& point, const Paper& job) {
    SHARE(sum, 0, program.sums)
        job.adjoints_v[sum] = sum == program.rows, job.adjoints_w[sum] = sum < program.rows;
    take_slopes(program, crew, point, job.chain);
    propagate(program, crew, point, job.chain, job.adjoints_v);
    if (program.rows) propagate(program, crew, point, job.chain, job.adjoints_w);
}

// Smooths both gradients into V and W, and adds up V.W and W.W.
INLINE void learn(const Program& program, const Point& point, const Paper& job, double (&dots)[2]) {
    const double per_v = -1 / job.v_unit, per_w = 1 / job.w_unit;
    SHARE(i, 0, program.size) {
        float dv =
            per_v * (quadratic_gradient(program, point, i) + column_gradient(program, point, i, [&](int sum) {
                         return NONLINEAR ? job.adjoints_v[sum] : sum == program.rows;
                     }));
        float dw = per_w * column_gradient(program, point, i, [&](int sum) {
                       return NONLINEAR ? job.adjoints_w[sum] : sum < program.rows;
                   });
        float v = job.mean_v[i] = job.beta_v * job.mean_v[i] + (1 - job.beta_v) * job.slope[i] * dv;
        float w = job.mean_w[i] = job.beta_w * job.mean_w[i] + (1 - job.beta_w) * job.slope[i] * dw;
        dots[0] += v * w, dots[1] += w * w;
    }
}

// gamma * max(0, w)^(nu - 1), where gamma = max(0, (V.W + mu w / lr) / (w^(nu - 1) W.W + eps)).
INLINE double push(const Paper& job, double w, const double (&dots)[2]) {
    double power = job.nu == 1 ? 1.0 : w > 0 ? pow(w, job.nu - 1) : 0.0;
    double wanted = dots[0] * job.v_unit * job.w_unit + job.mu[0] * w / job.lr;
    double gamma = wanted / (power * dots[1] * job.w_unit * job.w_unit + job.eps);
    return gamma > 0 && power > 0 ? gamma * power : 0.0;
}

KERNEL paper(const Program program, const Crew crew, const Point point, const Paper job,
             const Epochs epochs) {
    Record record = load_record(point, epochs.first == 0);
    for (int epoch = epochs.first; epoch < epochs.end; epoch++) {
        draw(program, point, job, epoch);
        meet(crew);
        if (record.improve(evaluate(program, crew, point, point.x))) keep_point(program, point);
        const double w = program.rows ? point.sums[0] - program.upper[0] : 0.0;
        if (NONLINEAR) differentiate(program, crew, point, job);
        double dots[2] = {};
        learn(program, point, job, dots);
        total(crew, dots);
        const float up = job.lr * job.v_unit, down = job.lr * job.w_unit * push(job, w, dots);
        SHARE(i, 0, program.size) job.logits[i] += up * job.mean_v[i] - down * job.mean_w[i];
    }
    store_record(crew, point, record);
}
