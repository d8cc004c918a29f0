# The term that lies below one measurement's eᵀ Ω e. The steps and letters are those of the derivation in docs/chi2.md.

cdef double PI = 3.141592653589793
# Shares of Ω's diagonal. The first keeps an inverse finite, and the second leaves an audit room for its own rounding.
cdef double DAMPING = 2e-14
cdef double MARGIN = 1e-14
cdef double WIDEST = 2.8  # radians. The constants grow without bound towards a half turn, so a contact stays within it
# The least and the most share of a weight that is kept back to pay for remainders.
cdef double LEAST_SPARE = 1e-3
cdef double MOST_SPARE = 0.3
cdef double ROUNDING = 4 * 2.220446049250313e-16


cdef struct Minorant:
    double contact[6]  # e* = (u, r)
    double floors[2]  # A and R
    double compliance  # P
    double kappa
    double tau
    double centre_rotation[9]  # N
    double centre_translation[3]  # σ
    double constant


def minorants(information, errors, measures_rotation, bint logarithmic):
    """For matrices (k, k, m) and errors (k, m): e*, (A, R, P, κ, τ, the constant), N and σ, each on the last axis."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t k = size_of(information), d = 2 if k == 3 else 3, m = information.shape[2]
    cdef Stack matrices = stack_of(information, k, k, m, arena), given = stack_of(errors, k, 1, m, arena)
    cdef Stack turning = stack_of(measures_rotation, 1, 1, m, arena)
    contacts, numbers = np.empty((k, m)), np.empty((6, m))
    rotations, translations = np.empty((m, d, d)), np.empty((m, d))
    cdef double[:, ::1] by_entry = contacts, by_number = numbers, shifts = translations
    cdef double[:, :, ::1] turns = rotations
    cdef Minorant term
    cdef Py_ssize_t e
    with nogil:
        for e in range(m):
            if d == 2:
                minorant_of(2, matrices, given, e, number(turning, e) != 0, logarithmic, &term)
            else:
                minorant_of(3, matrices, given, e, number(turning, e) != 0, logarithmic, &term)
            put(&by_entry[0, e], m, k, term.contact)
            put(&by_number[0, e], m, 2, term.floors)
            by_number[2, e], by_number[3, e] = term.compliance, term.kappa
            by_number[4, e], by_number[5, e] = term.tau, term.constant
            put(&turns[e, 0, 0], 1, d * d, term.centre_rotation)
            put(&shifts[e, 0], 1, d, term.centre_translation)
    return contacts, numbers, rotations.transpose(1, 2, 0), translations.T


cdef inline void minorant_of(
    int d, Stack matrices, Stack errors, Py_ssize_t e, bint measures_rotation, bint logarithmic, Minorant* term
) noexcept nogil:
    cdef int a, b, p = d * (d - 1) // 2, k = d + p
    cdef bint quaternion = d == 3 and not logarithmic
    cdef double information[36]
    cdef double weighted[6]  # Ω e*
    cdef double Q[9]
    cdef double s[3]
    cdef double h[3]
    cdef double G[3]
    cdef double unexplained[3]
    cdef double* r = term.contact + d
    cdef double A, R, lam = 0, size, kept_back, total = 0, root_total = 0
    load(matrices, e, k, k, information)
    isotropic_floors(d, information, &A, &R)
    A *= 1 - LEAST_SPARE
    load(errors, e, k, 1, term.contact)
    size = norm(p, r) / (sin(WIDEST / 2) if quaternion else WIDEST)
    if size > 1:
        for a in range(p):
            r[a] /= size
    discrepancy_at(d, term.contact, quaternion, logarithmic, Q, s)
    multiply(k, k, 1, information, term.contact, weighted)

    # Step 1, the translation. Under a logarithm, s = V(r) u, and that takes the weight λ from the rotation.
    term.tau = A
    for a in range(d):
        h[a] = 2 * weighted[a]
    put(G, 1, p, weighted + d)
    if logarithmic and measures_rotation:
        through_logarithm(d, r, s, h, G)
        lam = weight_for_logarithm(A, R, norm(d, term.contact), norm(d, h), &term.tau)

    # Step 2, the rotation. The part of its gradient that the rotation block does not explain needs some of R.
    for a in range(p):
        unexplained[a] = G[a] - dot(p, information + (d + a) * k + d, r) + lam * r[a]
    size = norm(p, unexplained)
    kept_back = min(max(size, LEAST_SPARE * R), MOST_SPARE * R) if R > 0 else size + 1e-100
    R -= kept_back
    for a in range(p):
        G[a] -= max(R - lam, 0.0) * r[a]
    for a in range(k):
        total += fabs(term.contact[a] * weighted[a])
        root_total += fabs(term.contact[a]) * sqrt(fabs(information[a * k + a]))
    term.compliance = 1.01 * inverse_form(d, information, A if A else -1, R, G) + 1e-12 * total + 1e-100
    term.floors[0], term.floors[1] = A, R
    if not (term.compliance < INFINITY and has_diagonal(k, information)):
        make_zero(d, s, term)
        return

    # Steps 3 to 5.
    term.kappa = 0
    if measures_rotation:
        linear_part(d, r, Q, G, R - lam, term.compliance, quaternion, term.centre_rotation)
        term.kappa = sqrt(dot(d * d, term.centre_rotation, term.centre_rotation) / d)
    size = 1 / term.kappa if term.kappa > 0 else 0
    for a in range(d * d):
        term.centre_rotation[a] = size * term.centre_rotation[a] if size else 0
        Q[a] -= term.centre_rotation[a]
    size = 1 / (2 * term.tau) if term.tau > 0 else 0
    for a in range(d):
        h[a] *= size
        term.centre_translation[a] = s[a] - h[a]
    # For a semidefinite Ω, |e|ᵀ |Ω| |e| is at most the square of Σ |e_k| √Ω_kk.
    term.constant = dot(k, term.contact, weighted) - ROUNDING * root_total * root_total
    term.constant -= term.kappa * dot(d * d, Q, Q) + term.tau * dot(d, h, h)


cdef inline double norm(int size, const double* vector) noexcept nogil:
    return fabs(vector[0]) if size == 1 else sqrt(dot(size, vector, vector))


cdef inline bint has_diagonal(int k, const double* matrix) noexcept nogil:
    cdef int a
    for a in range(k):
        if matrix[a * k + a]:
            return True
    return False


cdef inline void make_zero(int d, const double* s, Minorant* term) noexcept nogil:
    term.floors[0] = term.floors[1] = term.compliance = term.kappa = term.tau = term.constant = 0
    memset(term.centre_rotation, 0, sizeof(term.centre_rotation))
    put(term.centre_translation, 1, d, s)


cdef inline void isotropic_floors(int d, double* information, double* A, double* R) noexcept nogil:
    """The largest A ≥ 0 and R with Ω ⪰ diag(A·I, R·I). R is negative by rounding where Ω is singular.

    A gradient along a direction that Ω does not measure has no isotropic term below it. So where A is 0, the
    translation block is cleared, and with it all of Ω if that block is coupled to the rotation.
    """
    cdef double variances[3]
    cdef double largest[2]
    cdef double share
    cdef bint is_coupled = False
    cdef int a, b, k = d * (d + 1) // 2
    largest_variances(d, information, DAMPING, variances)
    largest[0] = largest[1] = 0
    for a in range(k):
        largest[a >= d] = max(largest[a >= d], information[a * k + a])
    # Alone, either block could have the inverse of its largest variance. Their correlation says what they must share.
    A[0], R[0] = 1 / variances[0], 1 / variances[1]
    share = 1 / (1 + min(1.0, sqrt(variances[2] * A[0] * R[0])))
    A[0] = share * A[0] - (DAMPING + 2 * MARGIN) * largest[0] - 2e-100
    R[0] = share * R[0] - (DAMPING + 2 * MARGIN) * largest[1] - 2e-100
    if not fabs(R[0]) < INFINITY:
        R[0] = 0
    if A[0] > 0:
        return
    A[0] = 0
    for a in range(d):
        for b in range(d, k):
            is_coupled |= information[a * k + b] != 0
    memset(information, 0, (k if is_coupled else d) * k * sizeof(double))


cdef inline void discrepancy_at(
    int d, const double* error, bint quaternion, bint logarithmic, double* Q, double* s
) noexcept nogil:
    """The (Q, s) that has this error vector. With K = [r]×:  Q = I + a K + b K²  and  V = I + b K + c K²."""
    cdef double skew[9]
    cdef double once[3]
    cdef double twice[3]
    cdef int k, p = d * (d - 1) // 2
    cdef double a, b, c, square = dot(p, error + d, error + d)
    if quaternion:
        a, b, c = 2 * sqrt(1 - square), 2, 0
    else:
        exponential_series(square, &a, &b, &c)
    skew_of(d, error + d, skew)
    multiply(d, d, d, skew, skew, Q)
    for k in range(d * d):
        Q[k] = (k % (d + 1) == 0) + (a * skew[k] + b * Q[k])
    multiply(d, d, 1, skew, error, once)
    multiply(d, d, 1, skew, once, twice)
    for k in range(d):
        s[k] = error[k] + b * once[k] + c * twice[k] if logarithmic else error[k]


cdef inline void through_logarithm(int d, const double* r, const double* s, double* h, double* G) noexcept nogil:
    """Turn h into the gradient of h · V(r)⁻¹ s by s, and add half of its gradient by r to G.

    V⁻¹ s = s − ½ r × s + c r × (r × s). In 2D, r lies along the third axis.
    """
    cdef double spin[3]
    cdef double shift[3]
    cdef double vector[3]
    cdef double once[3]
    cdef double twice[3]
    cdef double swept[3]
    cdef double plain[3]
    cdef double outer[3]
    cdef double inner[3]
    cdef double c, slope
    cdef int a, p = d * (d - 1) // 2
    for a in range(3):
        spin[a] = r[a - 3 + p] if a >= 3 - p else 0
        shift[a], vector[a] = s[a] if a < d else 0, h[a] if a < d else 0
    series(dot(p, r, r), &c, &slope)
    cross(spin, vector, once)
    cross(spin, once, twice)
    cross(spin, shift, swept)
    cross(vector, shift, plain)
    cross(swept, vector, outer)
    cross(once, shift, inner)
    for a in range(3 - p, 3):
        G[a - 3 + p] += (plain[a] / 2 + slope * dot(3, twice, shift) * spin[a] + c * (outer[a] + inner[a])) / 2
    for a in range(d):
        h[a] += once[a] / 2 + c * twice[a]


cdef inline double weight_for_logarithm(double A, double R, double u, double h, double* tau) noexcept nogil:
    """λ, and the τ below A that goes with it. u and h are norms."""
    cdef double balance = 2 * sqrt(A * max(R, 0.0)), crossed
    cdef double spare = (A * u + h / 2) / balance if balance > 0 else 1
    tau[0] = A * (1 - min(max(spare, LEAST_SPARE), MOST_SPARE))
    crossed = tau[0] * u + h / 2
    return tau[0] * u * u / 4 + h * u / 6 + (crossed * crossed / (4 * (A - tau[0])) if A > tau[0] else 0)


cdef inline void linear_part(
    int d, const double* r, const double* Q, const double* G, double weight, double P, bint quaternion, double* C
) noexcept nogil:
    """From Q*, G, R − λ and P."""
    cdef int k, p = d * (d - 1) // 2
    cdef double B = max(weight, 0.0), nu = max(-weight, 0.0), a = dot(p, G, r), angle = norm(p, r)
    cdef double surplus = max(P - a, 0.0), square = angle * angle
    cdef double n, of_identity, of_contact, half, sine, sinc, fall
    if quaternion:
        n, of_identity = sqrt(1 - square), B + a / (1 - square)
        of_contact = surplus / ((1 - square) * (1 - square)) + 2 * nu / (1 - angle)
    else:
        half = max(angle / 2, 1e-100)
        sine = sin(half)
        sinc = sine * cos(half) / half
        if square < 0.04:  # −sinc′(θ) / θ
            fall = 1.0 / 3 - square * (1.0 / 30 - square * (1.0 / 840 - square * (1.0 / 45360 - square / 3991680)))
        else:
            fall = (sinc - (1 - 2 * sine * sine)) / square
        n, of_identity = sinc / 2, 4 * B / sinc + 4 * a * fall / (sinc * sinc)
        of_contact = PI * PI * (2 * fabs(a) / 3 + surplus / 4) / (sinc * sinc) + 4 * PI * nu * half / sine / (1 - sine)
    skew_of(d, G, C)
    for k in range(d * d):
        C[k] = (of_identity / 8 if k % (d + 1) == 0 else C[k] / (-4 * n)) - of_contact / 8 * Q[k]


cdef inline double inverse_form(int d, const double* information, double A, double R, const double* G) noexcept nogil:
    """(0, G)ᵀ (Ω − MARGIN · diag Ω − diag(A·I, R·I))⁻¹ (0, G), or infinity if that is not positive definite."""
    cdef double matrix[36]
    cdef double vector[6]
    cdef double reciprocal, total = 0
    cdef int r, pivot, k = d * (d + 1) // 2
    put(matrix, 1, k * k, information)
    put(vector + d, 1, k - d, G)
    for r in range(k):
        matrix[r * k + r] = matrix[r * k + r] * (1 - MARGIN) - (R if r >= d else A)
    for pivot in range(k):
        if not matrix[pivot * k + pivot] > 0:
            return INFINITY
        reciprocal = 1 / matrix[pivot * k + pivot]
        update_below(k, pivot, reciprocal, matrix)
        if pivot >= d:
            total += vector[pivot] * vector[pivot] * reciprocal
            for r in range(pivot + 1, k):
                vector[r] -= matrix[r * k + pivot] * reciprocal * vector[pivot]
    return total
