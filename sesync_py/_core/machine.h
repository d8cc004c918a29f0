/* What Cython cannot say: vector registers, atomic flags, prefetching, forced inlining, and which instructions this
   processor has. machine.pxd describes each name. */
#ifndef SESYNC_MACHINE_H
#define SESYNC_MACHINE_H

#include <stddef.h>
#include <string.h>

/* A loop over a block unrolls only where its width is a constant, so `cdef inline` has to mean it. */
#undef CYTHON_INLINE
#ifdef _MSC_VER
#define CYTHON_INLINE __forceinline
#else
#define CYTHON_INLINE inline __attribute__((always_inline))
#endif

#ifndef __GNUC__
#define PLAIN_VECTORS /* Microsoft's compiler has no vector types */
#endif

#if defined(PLAIN_VECTORS) || !defined(__AVX2__)
#define WIDE 2
#elif defined(__AVX512F__)
#define WIDE 8
#else
#define WIDE 4
#endif

#if WIDE >= 4
#include <immintrin.h>
#endif

/* Arrays start on a cache line. The padding for that would hide an overrun from AddressSanitizer. */
#ifdef __SANITIZE_ADDRESS__
#define ALIGNMENT 1
#else
#define ALIGNMENT 64
#endif

/* A tile of a product fills three quarters of the registers. */
#define TILE_ROWS (WIDE == 8 ? 8 : 4)
#define TILE_COLUMNS (3 * WIDE)

/* A vector is one of the compiler's own, or two of half its size. */
#define OWN_VECTOR(name, lanes)                                                                \
    typedef double name __attribute__((vector_size(8 * lanes), aligned(8)));                   \
    ARITHMETIC(name)                                                                           \
    static CYTHON_INLINE double name##_lane(name v, int k) { return v[k]; }                    \
    static CYTHON_INLINE name name##_gather(const double *p, ptrdiff_t step) {                 \
        name v = {0};                                                                          \
        for (int k = 0; k < lanes; k++) v[k] = p[k * step];                                    \
        return v;                                                                              \
    }

#define ARITHMETIC(name)                                                                       \
    static CYTHON_INLINE name name##_zero(void) { name v = {0}; return v; }                    \
    static CYTHON_INLINE name name##_load(const double *p) { return *(const name *)p; }        \
    static CYTHON_INLINE void name##_store(double *p, name v) { *(name *)p = v; }              \
    static CYTHON_INLINE name name##_times(double s, name v) { return s * v; }                 \
    static CYTHON_INLINE name name##_plus(name t, name v) { return t + v; }                    \
    static CYTHON_INLINE name name##_less(name t, double s, name v) { return t - s * v; }      \
    static CYTHON_INLINE name name##_less_each(name t, name u, name v) { return t - u * v; }

#define BOTH(name, low, high) { name r = {low, high}; return r; }
#define TWO_HALVES(name, half, lanes)                                                          \
    typedef struct { half a, b; } name;                                                        \
    static CYTHON_INLINE name name##_zero(void) BOTH(name, half##_zero(), half##_zero())       \
    static CYTHON_INLINE name name##_load(const double *p)                                     \
        BOTH(name, half##_load(p), half##_load(p + lanes / 2))                                 \
    static CYTHON_INLINE void name##_store(double *p, name v) {                                \
        half##_store(p, v.a);                                                                  \
        half##_store(p + lanes / 2, v.b);                                                      \
    }                                                                                          \
    static CYTHON_INLINE name name##_times(double s, name v)                                   \
        BOTH(name, half##_times(s, v.a), half##_times(s, v.b))                                 \
    static CYTHON_INLINE name name##_plus(name t, name v)                                      \
        BOTH(name, half##_plus(t.a, v.a), half##_plus(t.b, v.b))                               \
    static CYTHON_INLINE name name##_less(name t, double s, name v)                            \
        BOTH(name, half##_less(t.a, s, v.a), half##_less(t.b, s, v.b))                         \
    static CYTHON_INLINE name name##_less_each(name t, name u, name v)                         \
        BOTH(name, half##_less_each(t.a, u.a, v.a), half##_less_each(t.b, u.b, v.b))           \
    static CYTHON_INLINE double name##_lane(name v, int k) {                                   \
        return half##_lane(k < lanes / 2 ? v.a : v.b, k % (lanes / 2));                        \
    }                                                                                          \
    static CYTHON_INLINE name name##_gather(const double *p, ptrdiff_t step)                   \
        BOTH(name, half##_gather(p, step), half##_gather(p + lanes / 2 * step, step))

#ifdef PLAIN_VECTORS
typedef double single;
ARITHMETIC(single)
#define single_lane(v, k) (v)
#define single_gather(p, step) (*(p))
TWO_HALVES(pair, single, 2)
TWO_HALVES(wide, single, 2)
#else
OWN_VECTOR(pair, 2)
OWN_VECTOR(wide, WIDE)
#endif
#if WIDE == 2
TWO_HALVES(quad, pair, 4)
#else
OWN_VECTOR(quad, 4)
#endif

static CYTHON_INLINE void transpose_4x4(const double *from, ptrdiff_t from_step, double *to, ptrdiff_t to_step) {
#if WIDE >= 4
    for (int c = 0; c < 4; c += 2) {
        const __m256d even = _mm256_loadu2_m128d(from + 2 * from_step + c, from + c);
        const __m256d odd = _mm256_loadu2_m128d(from + 3 * from_step + c, from + from_step + c);
        _mm256_storeu_pd(to + c * to_step, _mm256_unpacklo_pd(even, odd));
        _mm256_storeu_pd(to + (c + 1) * to_step, _mm256_unpackhi_pd(even, odd));
    }
#else
    for (int c = 0; c < 4; c++) quad_store(to + c * to_step, quad_gather(from + c, from_step));
#endif
}

#ifdef _MSC_VER
#include <intrin.h>
static CYTHON_INLINE int flag_is_set(int *flag) { return _InterlockedOr((volatile long *)flag, 0); }
static CYTHON_INLINE void set_flag(int *flag) { _InterlockedExchange((volatile long *)flag, 1); }
static CYTHON_INLINE void prefetch(const double *place, ptrdiff_t offset) {}
#else
static CYTHON_INLINE int flag_is_set(int *flag) { return __atomic_load_n(flag, __ATOMIC_ACQUIRE); }
static CYTHON_INLINE void set_flag(int *flag) { __atomic_store_n(flag, 1, __ATOMIC_RELEASE); }
static CYTHON_INLINE void prefetch(const double *place, ptrdiff_t offset) {
    __builtin_prefetch((const void *)((size_t)place + offset * sizeof(double)));
}
#endif

#if defined(__x86_64__) || defined(_M_X64)
#ifdef _MSC_VER
static CYTHON_INLINE void identify(int leaf, unsigned r[4]) { __cpuidex((int *)r, leaf, 0); }
static CYTHON_INLINE unsigned saved_registers(void) { return (unsigned)_xgetbv(0); }
#else
#include <cpuid.h>
static CYTHON_INLINE void identify(int leaf, unsigned r[4]) { __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]); }
static CYTHON_INLINE unsigned saved_registers(void) {
    unsigned low, high;
    __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif
#define HAS_ALL(word, bits) (((word) & (bits)) == (bits))
/* Intel's Software Developer's Manual, volume 1, sections 14.3 and 15.2. The system must save the registers too. */
static CYTHON_INLINE int widest_vector(void) {
    unsigned highest[4], basic[4], extended[4];
    const unsigned fma = 1u << 12, xgetbv = 1u << 27, avx = 1u << 28, avx2 = 1u << 5;
    const unsigned avx512_f_cd_dq_bw_vl = 1u << 16 | 1u << 28 | 1u << 17 | 1u << 30 | 1u << 31;
    identify(0, highest);
    if (highest[0] < 7) return 2;
    identify(1, basic);
    identify(7, extended);
    if (!HAS_ALL(basic[2], fma | xgetbv | avx) || !HAS_ALL(extended[1], avx2) || !HAS_ALL(saved_registers(), 0x6u))
        return 2;
    return HAS_ALL(extended[1], avx512_f_cd_dq_bw_vl) && HAS_ALL(saved_registers(), 0xe6u) ? 8 : 4;
}
#else
static CYTHON_INLINE int widest_vector(void) { return 2; }
#endif

#endif
