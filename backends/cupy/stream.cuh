// The counter-based random stream of stream.py, which also supplies the constants.

INLINE unsigned mix(unsigned word) {
    word = (word ^ (word >> 16)) * MIX_A;
    word = (word ^ (word >> 15)) * MIX_B;
    return word ^ (word >> 15);
}

INLINE unsigned step_key(unsigned agent_key, int step) {
    return mix(agent_key + (unsigned)step * STEP_STRIDE);
}

INLINE unsigned random_word(unsigned key, int variable) {
    return mix(key ^ ((unsigned)variable * VARIABLE_STRIDE));
}

// Strictly between 0 and 1.
INLINE float uniform(unsigned key, int variable) {
    return ((random_word(key, variable) >> 9) + 0.5f) * (1.0f / (1 << 23));
}

INLINE float logistic(unsigned key, int variable) {
    float u = uniform(key, variable);
    return logf(u / (1.0f - u));
}

// A job's own noise, [epochs, size], if it has any; else the stream's.
INLINE float noise_at(const PerAgent<float>& given, int size, unsigned key, int epoch, int variable) {
    return given.items ? given[(long long)epoch * size + variable] : logistic(key, variable);
}
