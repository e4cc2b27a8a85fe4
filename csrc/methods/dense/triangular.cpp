#include "methods/dense/triangular.hpp"

namespace saddleslide {
namespace {

constexpr Index kLanes = 8, kBlock = 4;

// These are for use inside vectorized().
void add_multiple(Index count, double multiple, const double* from, double* to) {
  SADDLESLIDE_INDEPENDENT
  for (Index i = 0; i < count; ++i) to[i] += multiple * from[i];
}

// The same for kBlock columns, each `stride` after the last.
void add_multiples(Index count, std::array<double, kBlock> by, const double* from, Index stride,
                   double* to) {
  const double *a = from, *b = a + stride, *c = b + stride, *d = c + stride;
  SADDLESLIDE_INDEPENDENT
  for (Index i = 0; i < count; ++i)
    to[i] += (by[0] * a[i] + by[1] * b[i]) + (by[2] * c[i] + by[3] * d[i]);
}

double total_of(const double* lanes) {
  return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
         ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

double dot(Index count, const double* a, const double* b) {
  double total = 0;
  Index i = 0;
  if (count >= 2 * kLanes) {
    double lanes[kLanes] = {};
    for (; i + kLanes <= count; i += kLanes) {
      SADDLESLIDE_LANE_LOOP
      for (Index k = 0; k < kLanes; ++k) lanes[k] += a[i + k] * b[i + k];
    }
    total = total_of(lanes);
  }
  for (; i < count; ++i) total += a[i] * b[i];
  return total;
}

// The columns from `first` on. A last block repeats its final column.
std::array<const double*, kBlock> block_of(const double* all, Index height, Index first,
                                           Index width) {
  std::array<const double*, kBlock> columns;
  for (Index c = 0; c < kBlock; ++c) columns[c] = all + std::min(first + c, width - 1) * height;
  return columns;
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
      for (; k + kBlock <= j; k += kBlock) {
        const double* row = all + k * n + j;
        const std::array<double, kBlock> by{-row[0], -row[n], -row[2 * n], -row[3 * n]};
        if (by != std::array<double, kBlock>{}) add_multiples(n - j, by, row, n, column);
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
  q_.require(height * height), r_.require(height * height), parts_.require(height);
}

// Classical Gram-Schmidt, whose products do not wait for each other. It is repeated where
// cancellation has cost orthogonality.
double UpdatedQr::orthogonalize(double* v, double* along) {
  constexpr double kCancellation = 0.1;  // of the squared length
  const auto length_of = [&] { return vectorized([&](auto) { return dot(height_, v, v); }); };
  std::fill_n(along, width_, 0.0);
  double squares = length_of();
  for (int pass = 0; pass < 2 && width_ > 0; ++pass) {
    vectorized([=, n = height_, width = width_, q = q_.data(), parts = parts_.data()](auto) {
      for (Index k = 0; k < width; k += kBlock) {
        const std::array<const double*, kBlock> columns = block_of(q, n, k, width);
        double sums[kBlock][kLanes] = {};
        Index i = 0;
        for (; i + kLanes <= n; i += kLanes) {
          for (Index c = 0; c < kBlock; ++c) {
            SADDLESLIDE_LANE_LOOP
            for (Index l = 0; l < kLanes; ++l) sums[c][l] += columns[c][i + l] * v[i + l];
          }
        }
        for (Index c = 0; c < kBlock && k + c < width; ++c) {
          const double part = total_of(sums[c]) + dot(n - i, columns[c] + i, v + i);
          along[k + c] += part, parts[k + c] = -part;
        }
      }
    });
    add_combination(parts_, v);
    const double before = squares;
    if ((squares = length_of()) > kCancellation * before) break;
  }
  return width_ < height_ ? std::sqrt(squares) : 0;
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
    Index k = 0;
    for (; k + kBlock <= width; k += kBlock)
      add_multiples(n, {v[k], v[k + 1], v[k + 2], v[k + 3]}, q + k * n, n, out);
    for (; k < width; ++k) add_multiple(n, v[k], q + k * n, out);
  });
}

}  // namespace saddleslide
