#include "methods/dense/triangular.hpp"

namespace saddleslide {
namespace {

// Both are for use inside vectorized().
void add_multiple(Index count, double multiple, const double* from, double* to) {
  SADDLESLIDE_INDEPENDENT
  for (Index i = 0; i < count; ++i) to[i] += multiple * from[i];
}

double dot(Index count, const double* a, const double* b) {
  constexpr Index kLanes = 8;
  double total = 0;
  Index i = 0;
  if (count >= 2 * kLanes) {
    double lanes[kLanes] = {};
    for (; i + kLanes <= count; i += kLanes) {
      SADDLESLIDE_LANE_LOOP
      for (Index k = 0; k < kLanes; ++k) lanes[k] += a[i + k] * b[i + k];
    }
    for (Index k = 0; k < kLanes / 2; ++k) total += lanes[k] + lanes[k + kLanes / 2];
  }
  for (; i < count; ++i) total += a[i] * b[i];
  return total;
}

}  // namespace

bool Cholesky::factor(Index n, const Csr* matrix, double scale, const Coefficient& diagonal,
                      double least_pivot) {
  size_ = n;
  double *all = columns_.require(n * n), *inverses = inverse_pivots_.require(n);
  std::fill_n(all, n * n, 0.0);
  for (Index j = 0; j < n; ++j) {
    for (Index at = matrix ? matrix->starts[j] : 0; matrix && at < matrix->starts[j + 1]; ++at)
      all[j * n + matrix->indices[at]] = scale * matrix->values[at];
    all[j * n + j] += diagonal[j];
  }
  return vectorized([=](auto) {
    for (Index j = 0; j < n; ++j) {
      double* column = all + j * n + j;
      const double given = column[0];
      Index k = 0;
      for (; k + 4 <= j; k += 4) {
        const double *a = all + k * n + j, *b = a + n, *c = b + n, *d = c + n;
        const double s = a[0], t = b[0], u = c[0], v = d[0];
        if (s == 0 && t == 0 && u == 0 && v == 0) continue;
        SADDLESLIDE_INDEPENDENT
        for (Index i = 0; i < n - j; ++i)
          column[i] -= (s * a[i] + t * b[i]) + (u * c[i] + v * d[i]);
      }
      for (; k < j; ++k) add_multiple(n - j, -all[k * n + j], all + k * n + j, column);
      if (!(column[0] > least_pivot * std::fabs(given))) return false;
      const double inverse = inverses[j] = 1 / std::sqrt(column[0]);
      for (Index i = 0; i < n - j; ++i) column[i] *= inverse;
    }
    return true;
  });
}

void Cholesky::solve_lower(double* v) const {
  vectorized([=, n = size_, all = columns_.data(), inverses = inverse_pivots_.data()](auto) {
    for (Index j = 0; j < n; ++j) {
      if (v[j] != 0)
        add_multiple(n - j - 1, -(v[j] *= inverses[j]), all + j * n + j + 1, v + j + 1);
    }
  });
}

void Cholesky::solve_upper(double* v) const {
  vectorized([=, n = size_, all = columns_.data(), inverses = inverse_pivots_.data()](auto) {
    for (Index j = n; j-- > 0;)
      v[j] = (v[j] - dot(n - j - 1, all + j * n + j + 1, v + j + 1)) * inverses[j];
  });
}

void UpdatedQr::reset(Index height) {
  height_ = height, width_ = 0;
  q_.require(height * height), r_.require(height * height);
}

// Gram-Schmidt, repeated where cancellation has cost orthogonality.
double UpdatedQr::orthogonalize(double* v, double* along) const {
  constexpr double kCancellation = 1e-2;  // of the squared length
  std::fill_n(along, width_, 0.0);
  return vectorized([=, n = height_, width = width_, q = q_.data()](auto) {
    double squares = dot(n, v, v);
    for (int pass = 0; pass < 2; ++pass) {
      for (Index k = 0; k < width; ++k) {
        const double part = dot(n, q + k * n, v);
        along[k] += part;
        add_multiple(n, -part, q + k * n, v);
      }
      const double before = squares;
      if ((squares = dot(n, v, v)) > kCancellation * before) break;
    }
    return width < n ? std::sqrt(squares) : 0;
  });
}

void UpdatedQr::append(const double* remainder, double length, const double* along) {
  double *q = q_ + width_ * height_, *r = r_ + width_ * height_;
  for (Index i = 0; i < height_; ++i) q[i] = remainder[i] / length;
  std::copy_n(along, width_, r);
  r[width_++] = length;
}

// Without the column, R has a subdiagonal, which Givens rotations clear.
void UpdatedQr::remove(Index column) {
  vectorized([=, n = height_, width = --width_, q = q_.data(), r = r_.data()](auto) {
    for (Index k = column; k < width; ++k) std::copy_n(r + (k + 1) * n, k + 2, r + k * n);
    for (Index k = column; k < width; ++k) {
      const double length = std::sqrt(square(r[k * n + k]) + square(r[k * n + k + 1]));
      const auto rotate = [c = r[k * n + k] / length, s = r[k * n + k + 1] / length](double& a,
                                                                                     double& b) {
        const double first = c * a + s * b;
        b = c * b - s * a, a = first;
      };
      for (Index j = k; j < width; ++j) rotate(r[j * n + k], r[j * n + k + 1]);
      SADDLESLIDE_INDEPENDENT
      for (Index i = 0; i < n; ++i) rotate(q[k * n + i], q[(k + 1) * n + i]);
    }
  });
}

void UpdatedQr::solve(double* v) const {
  vectorized([=, n = height_, width = width_, r = r_.data()](auto) {
    for (Index k = width; k-- > 0;) add_multiple(k, -(v[k] /= r[k * n + k]), r + k * n, v);
  });
}

void UpdatedQr::solve_transposed(double* v) const {
  vectorized([=, n = height_, width = width_, r = r_.data()](auto) {
    for (Index k = 0; k < width; ++k) v[k] = (v[k] - dot(k, r + k * n, v)) / r[k * n + k];
  });
}

void UpdatedQr::add_combination(const double* v, double* out) const {
  vectorized([=, n = height_, width = width_, q = q_.data()](auto) {
    for (Index k = 0; k < width; ++k) add_multiple(n, v[k], q + k * n, out);
  });
}

}  // namespace saddleslide
