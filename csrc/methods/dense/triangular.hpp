// Small dense factors that change one column at a time.
#pragma once

#include <cmath>
#include <vector>

#include "linalg/csr.hpp"
#include "linalg/simd.hpp"

namespace saddleslide {

// P = L Lᵀ.
class Cholesky {
 public:
  // Of scale · matrix + diag(diagonal), where the matrix may be null. False if a pivot is under
  // `least_pivot` of its diagonal entry.
  bool factor(Index size, const Csr* matrix, double scale, const Coefficient& diagonal,
              double least_pivot);
  // v ← L⁻¹v and v ← L⁻ᵀv.
  void solve_lower(double* v) const;
  void solve_upper(double* v) const;

 private:
  Index size_ = 0;
  Vector columns_, inverse_pivots_;  // Column j of L is contiguous.
};

// N = Q R, for independent columns N that come and go.
class UpdatedQr {
 public:
  void reset(Index height);
  Index width() const { return width_; }

  // Splits v into Q · along and a remainder, which replaces it. Returns the remainder's length.
  double orthogonalize(double* v, double* along);
  // Takes the outcome of orthogonalize() as a last column.
  void append(const double* remainder, double length, const double* along);
  void remove(Index column);

  // v ← R⁻¹v, v ← R⁻ᵀv, and out += Q v.
  void solve(double* v) const;
  void solve_transposed(double* v) const;
  void add_combination(const double* v, double* out) const;

 private:
  Index height_ = 0, width_ = 0;
  Vector q_, r_;  // by columns, each `height_` apart
  Vector parts_;
};

}  // namespace saddleslide
