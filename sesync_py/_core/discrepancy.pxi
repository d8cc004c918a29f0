# One measurement's error vector e and its Jacobians, from its discrepancy E = (X_i A)⁻¹ X_j B = (Q, s).
#
#     g2o, sesync    e = (s, θ) in 2D, and (s, the vector part of Q's quaternion) in 3D
#     gtsam          e = (V(φ)⁻¹ s, φ), the logarithm of E, with φ that of Q
#
# Jacobians are by each node's twist (v, ω) along the world's axes. p is the size of ω, and k = d + p that of e.

cdef double SERIES_BELOW = 0.01  # θ², where the series are exact to rounding and the closed forms start to cancel


# The target's Jacobian is [[by_velocity, target_by_spin], [0, rotation_by_spin]], and the source's is minus the like.
cdef struct Linearization:
    double error[6]
    double by_velocity[9]
    double source_by_spin[9]
    double target_by_spin[9]
    double rotation_by_spin[9]


cdef inline void linearize(int d, const Table* table, Py_ssize_t e, Estimate x, Linearization* result) noexcept nogil:
    cdef int r, p = d * (d - 1) // 2, flags = table.flags[e]
    cdef Py_ssize_t i = table.sources[e], j = table.targets[e], n = table.size
    cdef double source[9]
    cdef double target[9]
    cdef double given[9]
    cdef double product[9]
    cdef double from_world[9]
    cdef double source_lever[3]  # from each node's origin to that of X_j B
    cdef double target_lever[3]
    cdef double gap[3]
    cdef double shift[3]
    cdef double by_rotation[9]
    if flags & MEASURES_DISTANCE:
        linearize_range(d, x.translations + i, x.translations + j, n, number(table.measured_translations, e), result)
        return
    fetch(x.rotations + i, n, d * d, source)
    fetch(x.rotations + j, n, d * d, target)
    load(table.measured_translations, e, d, 1, given)
    multiply(d, d, 1, source, given, shift)
    for r in range(d):
        source_lever[r] = x.translations[r * n + j] - x.translations[r * n + i] if flags & USES_POSITIONS else 0
        gap[r], target_lever[r] = source_lever[r] - shift[r], 0
    if flags & HAS_OFFSET:  # it comes last, so that coordinates in the millions have already cancelled
        load(table.offset_translations, e, d, 1, given)
        multiply(d, d, 1, target, given, target_lever)
        for r in range(d):
            gap[r], source_lever[r] = gap[r] + target_lever[r], source_lever[r] + target_lever[r]
        load(table.offset_rotations, e, d, d, given)
        multiply(d, d, d, target, given, product)
        put(target, 1, d * d, product)
    load(table.measured_rotations, e, d, d, given)
    multiply(d, d, d, source, given, product)
    transpose(d, d, product, from_world)
    multiply(d, d, 1, from_world, gap, shift)

    put(result.error, 1, d, shift)
    put(result.by_velocity, 1, d * d, from_world)
    for r in range(p):
        result.error[d + r] = 0
    for r in range(9):
        by_rotation[r] = result.rotation_by_spin[r] = 0
    if flags & MEASURES_ROTATION:
        multiply(d, d, d, from_world, target, product)
        if d == 2:
            planar_error(product, shift, from_world, table.logarithmic, result, by_rotation)
        else:
            spatial_error(product, shift, from_world, table.logarithmic, result, by_rotation)
    by_spin(d, result.by_velocity, source_lever, by_rotation, result.source_by_spin)
    by_spin(d, result.by_velocity, target_lever, by_rotation, result.target_by_spin)
    if not flags & USES_POSITIONS:
        for r in range(d * d):
            result.by_velocity[r] = 0


cdef inline void linearize_range(
    int d, const double* source, const double* target, Py_ssize_t n, double distance, Linearization* result
) noexcept nogil:
    """e = (‖t_j − t_i‖ − r, 0, …). Where the two ends coincide, any direction leads apart, so the first axis is taken."""
    cdef double length
    cdef int r
    memset(result, 0, sizeof(Linearization))
    for r in range(d):
        result.by_velocity[r] = target[r * n] - source[r * n]
    length = sqrt(dot(d, result.by_velocity, result.by_velocity))
    for r in range(d):
        result.by_velocity[r] = result.by_velocity[r] / length if length else r == 0
    result.error[0] = length - distance


cdef inline void by_spin(
    int d, const double* by_velocity, const double* lever, const double* by_rotation, double* result
) noexcept nogil:
    """A spin ω moves the tip of the lever by ω × lever."""
    cdef int r, c
    for r in range(d):
        if d == 2:
            result[r] = by_rotation[r] + by_velocity[2 * r + 1] * lever[0] - by_velocity[2 * r] * lever[1]
        else:
            cross(lever, by_velocity + 3 * r, result + 3 * r)
            for c in range(3):
                result[3 * r + c] += by_rotation[3 * r + c]


cdef inline void planar_error(
    const double* Q,
    const double* s,
    const double* from_world,
    bint logarithmic,
    Linearization* result,
    double* by_rotation,
) noexcept nogil:
    cdef double c, slope, angle = angle_of(Q[2], Q[0])
    cdef double inverse[4]
    result.error[2], result.rotation_by_spin[0] = angle, 1
    if not logarithmic:
        return
    series(angle * angle, &c, &slope)
    inverse[0] = inverse[3] = 1 - c * angle * angle
    inverse[1], inverse[2] = angle / 2, -angle / 2
    multiply(2, 2, 1, inverse, s, result.error)
    multiply(2, 2, 2, inverse, from_world, result.by_velocity)
    by_rotation[0] = s[1] / 2 - angle * (2 * c + slope * angle * angle) * s[0]
    by_rotation[1] = -s[0] / 2 - angle * (2 * c + slope * angle * angle) * s[1]


cdef inline void spatial_error(
    const double* Q,
    const double* s,
    const double* from_world,
    bint logarithmic,
    Linearization* result,
    double* by_rotation,
) noexcept nogil:
    cdef double q[4]
    cdef double matrix[9]
    cdef double once[3]
    cdef double twice[3]
    cdef double* phi = result.error + 3
    cdef double c, slope, sine, scale
    cdef int r, k
    quaternion_of(Q, q)
    if not logarithmic:
        put(phi, 1, 3, q)
        scalar_plus_cross(q[3] / 2, -0.5, q, matrix)
        multiply(3, 3, 3, matrix, from_world, result.rotation_by_spin)
        return
    sine = sqrt(dot(3, q, q))
    scale = 2 * angle_of(sine, q[3]) / sine if sine > 1e-100 else 2
    for r in range(3):
        phi[r] = scale * q[r]
    series(dot(3, phi, phi), &c, &slope)
    scalar_plus_cross(1 - c * dot(3, phi, phi), -0.5, phi, matrix)
    for r in range(3):
        for k in range(3):
            matrix[3 * r + k] += c * phi[r] * phi[k]
    # That is V⁻¹. V is also the left Jacobian of SO(3), so φ moves by V⁻¹ δφ.
    multiply(3, 3, 1, matrix, s, result.error)
    multiply(3, 3, 3, matrix, from_world, result.by_velocity)
    put(result.rotation_by_spin, 1, 9, result.by_velocity)
    cross(phi, s, once)
    cross(phi, once, twice)
    scalar_plus_cross(c * dot(3, phi, s), 0.5, s, matrix)
    for r in range(3):
        for k in range(3):
            matrix[3 * r + k] += c * phi[r] * s[k] + (slope * twice[r] - 2 * c * s[r]) * phi[k]
    multiply(3, 3, 3, matrix, result.by_velocity, by_rotation)


cdef inline double angle_of(double y, double x) noexcept nogil:
    """atan2. Most errors are small, and then its series is several times quicker, and exact to rounding."""
    if not fabs(y) < x / 16:
        return atan2(y, x)
    cdef double t = y / x, s = t * t
    return t - t * s * (1.0 / 3 - s * (1.0 / 5 - s * (1.0 / 7 - s * (1.0 / 9 - s * (1.0 / 11 - s * (1.0 / 13))))))


cdef inline void series(double square, double* c, double* slope) noexcept nogil:
    """c(θ) and c'(θ) / θ from θ², where V⁻¹ s = s − ½ φ × s + c φ × (φ × s)."""
    cdef double k
    if square > SERIES_BELOW:
        k = sqrt(square) / 2 / tan(sqrt(square) / 2)
        c[0], slope[0] = (1 - k) / square, (k * k + k + square / 4 - 2) / (square * square)
    else:
        c[0] = 1.0 / 12 + square * (1.0 / 720 + square * (1.0 / 30240 + square * (1.0 / 1209600)))
        slope[0] = 1.0 / 360 + square * (1.0 / 7560 + square * (1.0 / 201600))


cdef inline void exponential_series(double square, double* a, double* b, double* c) noexcept nogil:
    """From θ², for K = [φ]×:  exp K = I + a K + b K²  and  V = I + b K + c K²."""
    cdef double angle
    if square < 1e-4:
        a[0] = 1 - square * (1.0 / 6 - square * (1.0 / 120 - square * (1.0 / 5040)))
        b[0] = 0.5 - square * (1.0 / 24 - square * (1.0 / 720))
        c[0] = 1.0 / 6 - square * (1.0 / 120 - square * (1.0 / 5040))
    else:
        angle = sqrt(square)
        a[0], b[0] = sin(angle) / angle, 2 * (sin(angle / 2) / angle) ** 2
        c[0] = (1 - a[0]) / square


cdef inline void skew_of(int d, const double* spin, double* matrix) noexcept nogil:
    if d == 2:
        matrix[0], matrix[1], matrix[2], matrix[3] = 0, -spin[0], spin[0], 0
    else:
        scalar_plus_cross(0, 1, spin, matrix)


cdef inline void quaternion_of(const double* R, double* q) noexcept nogil:
    """(x, y, z, w) with w ≥ 0: the best-conditioned row of 4 q qᵀ, normalised."""
    cdef double scale
    cdef int k
    if R[0] + R[4] + R[8] >= 0:
        q[0], q[1], q[2], q[3] = R[7] - R[5], R[2] - R[6], R[3] - R[1], 1 + R[0] + R[4] + R[8]
    elif R[0] >= R[4] and R[0] >= R[8]:
        q[0], q[1], q[2], q[3] = 1 + R[0] - R[4] - R[8], R[1] + R[3], R[2] + R[6], R[7] - R[5]
    elif R[4] >= R[8]:
        q[0], q[1], q[2], q[3] = R[1] + R[3], 1 - R[0] + R[4] - R[8], R[5] + R[7], R[2] - R[6]
    else:
        q[0], q[1], q[2], q[3] = R[2] + R[6], R[5] + R[7], 1 - R[0] - R[4] + R[8], R[3] - R[1]
    scale = (-1 if q[3] < 0 else 1) / sqrt(dot(4, q, q))
    for k in range(4):
        q[k] *= scale


cdef inline void cross(const double* a, const double* b, double* result) noexcept nogil:
    result[0], result[1], result[2] = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


cdef inline void scalar_plus_cross(double scalar, double factor, const double* v, double* matrix) noexcept nogil:
    """The matrix of u ↦ scalar u + factor v × u."""
    matrix[0], matrix[1], matrix[2] = scalar, -factor * v[2], factor * v[1]
    matrix[3], matrix[4], matrix[5] = factor * v[2], scalar, -factor * v[0]
    matrix[6], matrix[7], matrix[8] = -factor * v[1], factor * v[0], scalar


cdef inline double jacobian_entry(int d, const Linearization* at, bint of_source, int r, int c) noexcept nogil:
    """Without the source's minus sign."""
    cdef int p = d * (d - 1) // 2
    if r >= d:
        return at.rotation_by_spin[(r - d) * p + c - d] if c >= d else 0
    if c < d:
        return at.by_velocity[r * d + c]
    return at.source_by_spin[r * p + c - d] if of_source else at.target_by_spin[r * p + c - d]


cdef inline void transposed_times(
    int d, const Linearization* at, bint of_source, const double* vector, double* result
) noexcept nogil:
    """Jᵀ vector, likewise without that sign."""
    cdef int r, c, k = d * (d + 1) // 2
    for c in range(k):
        result[c] = jacobian_entry(d, at, of_source, 0, c) * vector[0]
        for r in range(1, k if c >= d else d):
            result[c] += jacobian_entry(d, at, of_source, r, c) * vector[r]
