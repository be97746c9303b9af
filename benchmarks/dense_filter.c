/* A Kalman filter as it is usually written in C: dense loops, sizes N and M fixed at compile time,
   the standard covariance form, and no guards. */

typedef struct {
    float z[M], x[N], P[N][N], F[N][N], Q[N][N], H[M][N], R[M][M];
} Filter;

#define EACH(i, count) for (int i = 0; i < (count); i++)

/* out = base + the sum over k of term */
#define SUM(out, base, k, count, term) \
    do { float total = (base); EACH(k, count) total += (term); (out) = total; } while (0)

__attribute__((section(".entry"))) void step(Filter *f) {
    float x[N], FP[N][N], HP[M][N], S[M][M], Kt[M][N], y[M];

    EACH(i, N) SUM(x[i], 0, k, N, f->F[i][k] * f->x[k]);
    EACH(i, N) EACH(j, N) SUM(FP[i][j], 0, k, N, f->F[i][k] * f->P[k][j]);
    EACH(i, N) EACH(j, N) SUM(f->P[i][j], f->Q[i][j], k, N, FP[i][k] * f->F[j][k]);

    EACH(i, M) SUM(y[i], f->z[i], k, N, -f->H[i][k] * x[k]);
    EACH(i, M) EACH(j, N) {
        SUM(HP[i][j], 0, k, N, f->H[i][k] * f->P[k][j]);
        Kt[i][j] = HP[i][j];
    }
    EACH(i, M) EACH(j, M) SUM(S[i][j], f->R[i][j], k, N, HP[i][k] * f->H[j][k]);

    /* Gauss-Jordan elimination leaves inv(S) H P, the transposed gain, in Kt. */
    EACH(p, M) {
        float inverse = 1 / S[p][p];
        EACH(j, M) S[p][j] *= inverse;
        EACH(j, N) Kt[p][j] *= inverse;
        EACH(i, M) if (i != p) {
            float factor = S[i][p];
            EACH(j, M) S[i][j] -= factor * S[p][j];
            EACH(j, N) Kt[i][j] -= factor * Kt[p][j];
        }
    }

    EACH(i, N) SUM(f->x[i], x[i], k, M, Kt[k][i] * y[k]);
    EACH(i, N) EACH(j, N) SUM(f->P[i][j], f->P[i][j], k, M, -Kt[k][i] * HP[k][j]);
}
