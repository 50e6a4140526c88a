// A Program on the device, its value at a point, and its gradient. program_arrays.py builds it.
//
// Everything is a sum: first the rows, then the objective, then the inner sums that formulas read.
// Sums are doubles, which makes feasibility exact for integer data.

struct Lists {
    const int* starts;
    const int* items;
};

struct Sparse {
    const int* starts;
    const int* index;
    const double* weight;
};

struct Program {
    int size;
    int rows;
    int sums;
    int layers;
    const double* constant;  // [sums]
    const double* lower;     // [rows], as are the next three
    const double* upper;
    const double* tolerance;
    const double* inverse_scale;
    Gather polynomial;          // By sum; an entry is weight * x[source] * x[second].
    const int* second;          // -1 for a linear entry; null if all are.
    Sparse columns;             // By variable, the sums it is in, sorted; without `quadratic`.
    const int* partner;         // For each entry of `columns`, as `second`.
    Sparse quadratic;           // The objective's products, by variable, sorted.
    const int* layer_terms;     // [layers + 1]
    const int* term_kind;       // [terms] which formula
    const int* term_arguments;  // [terms + 1]
    const int* argument_sum;    // [arguments], as is the next
    const int* argument_term;
    Sparse feeds;  // By term, the sums it enters.
    Gather fed;    // The same by sum, with a part for each layer.
    Gather read;   // By sum, the arguments that it is, with a part for each layer.
};

struct Score {
    double value;
    double violation;
    double broken;     // Positive if any row is.
    double undefined;  // Terms.
};

struct Point {
    PerAgent<unsigned char> x;
    PerAgent<double> sums;
    PerAgent<double> terms;
    PerAgent<double> partials;
    PerAgent<unsigned char> best;
    PerAgent<double> record;  // The best point's violation and value.
};

struct Chain {
    PerAgent<double> slopes;         // [arguments]
    PerAgent<double> term_adjoints;  // [terms]
};

INLINE double finite_or_zero(double value) { return isfinite(value) ? value : 0.0; }

// How far a row is broken, in its own unit; 0 within the tolerance.
INLINE double violation(const Program& program, int row, double activity) {
    double beyond = fmax(program.lower[row] - activity, activity - program.upper[row]);
    return beyond > program.tolerance[row] ? beyond * program.inverse_scale[row] : 0.0;
}

// Computes every sum and term at x, which the crew must have met over, and meets.
INLINE Score evaluate(const Program& program, const Crew& crew, const Point& point,
                      const PerAgent<unsigned char>& x) {
    const Gather& table = program.polynomial;
    gather<1>(
        crew, table, 0, point.partials, every_row,
        [&](int, int entry, double* sum) {
            int second = program.second ? program.second[entry] : -1;
            if (x[table.source[entry]] && (second < 0 || x[second])) *sum += table.weight[entry];
        },
        [&](int row, double* sum) { point.sums[row] = program.constant[row] + *sum; });
    double totals[4] = {};
    double &value = totals[0], &excess = totals[1], &broken = totals[2], &undefined = totals[3];
    for (int layer = 0; NONLINEAR && layer < program.layers; layer++) {
        SHARE(term, program.layer_terms[layer], program.layer_terms[layer + 1]) {
            const int* sums = program.argument_sum + program.term_arguments[term];
            point.terms[term] = formula(program.term_kind[term], [&](int k) { return point.sums[sums[k]]; });
            undefined += !isfinite(point.terms[term]);
        }
        meet(crew);
        accumulate(crew, program.fed, layer, point.partials, point.sums,
                   [&](int term) { return finite_or_zero(point.terms[term]); });
    }
    SHARE(row, 0, program.rows) {
        double beyond = violation(program, row, point.sums[row]);
        excess += beyond, broken += beyond > 0;
    }
    if (worker() == 0) value = point.sums[program.rows];
    total(crew, totals);
    return {value, excess, broken, undefined};
}

// Each term's derivative by each of its arguments, after `evaluate`; 0 where there is none. It meets.
INLINE void take_slopes(const Program& program, const Crew& crew, const Point& point, const Chain& chain) {
    SHARE(term, 0, program.layer_terms[program.layers]) {
        const int first = program.term_arguments[term];
        const bool defined = isfinite(point.terms[term]);
        formula_slopes(
            program.term_kind[term], [&](int k) { return point.sums[program.argument_sum[first + k]]; },
            [&](int k, double slope) { chain.slopes[first + k] = defined ? finite_or_zero(slope) : 0.0; });
    }
    meet(crew);
}

// Given a weight for each row and the objective in `adjoints`, and 0 for inner sums, fills in the inner
// sums' by the chain rule. The crew must have met, and meets again.
INLINE void propagate(const Program& program, const Crew& crew, const Point& point, const Chain& chain,
                      const PerAgent<double>& adjoints) {
    for (int layer = program.layers - 1; layer >= 0; layer--) {
        SHARE(term, program.layer_terms[layer], program.layer_terms[layer + 1]) {
            double weight = 0;
            for (int entry = program.feeds.starts[term]; entry < program.feeds.starts[term + 1]; entry++)
                weight += program.feeds.weight[entry] * adjoints[program.feeds.index[entry]];
            chain.term_adjoints[term] = weight;
        }
        meet(crew);
        accumulate(crew, program.read, layer, point.partials, adjoints, [&](int argument) {
            return chain.slopes[argument] * chain.term_adjoints[program.argument_term[argument]];
        });
    }
}

// The derivative by x[i] of the sums, each weighted by adjoint(sum), without the objective's products.
template <class Adjoint>
INLINE double column_gradient(const Program& program, const Point& point, int i, Adjoint adjoint) {
    double gradient = 0;
    for (int entry = program.columns.starts[i]; entry < program.columns.starts[i + 1]; entry++) {
        int partner = program.partner ? program.partner[entry] : -1;
        if (partner < 0 || point.x[partner])
            gradient += program.columns.weight[entry] * adjoint(program.columns.index[entry]);
    }
    return gradient;
}

INLINE double quadratic_gradient(const Program& program, const Point& point, int i) {
    double gradient = 0;
    for (int entry = program.quadratic.starts[i]; entry < program.quadratic.starts[i + 1]; entry++)
        if (point.x[program.quadratic.index[entry]]) gradient += program.quadratic.weight[entry];
    return gradient;
}

// An agent's best point so far. Each of its workers holds the same copy.
struct Record {
    double violation;
    double value;

    INLINE bool improve(const Score& score) {
        double excess = (score.broken > 0 ? fmax(score.violation, 1e-300) : 0.0) + (score.undefined > 0);
        double worth = score.undefined > 0 ? infinity() : score.value;
        bool better = excess < violation || (excess == violation && worth < value);
        if (better) violation = excess, value = worth;
        return better;
    }
};

INLINE Record load_record(const Point& point, bool fresh) {
    return fresh ? Record{infinity(), infinity()} : Record{point.record[0], point.record[1]};
}

INLINE void store_record(const Crew& crew, const Point& point, const Record& record) {
    meet(crew);
    if (worker() == 0) point.record[0] = record.violation, point.record[1] = record.value;
}

INLINE void keep_point(const Program& program, const Point& point) {
    SHARE(i, 0, program.size) point.best[i] = point.x[i];
}
