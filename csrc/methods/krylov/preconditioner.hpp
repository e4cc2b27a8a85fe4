// A block preconditioner for K. One block leads: H is its Hessian, and S the Schur complement that
// its elimination leaves for the other.
#pragma once

#include "methods/krylov/kkt_system.hpp"

namespace saddleslide {

// out ≈ (a matrix)⁻¹ r, as a fixed linear map. It polls with its work.
using Inverse = std::function<void(const double* r, double* out)>;

class Preconditioner {
 public:
  Preconditioner(KktSystem& system, int leading);

  // For Result.details.
  const char* kind = "diagonal";
  const char* structure = "general";

  int leading;
  Vector inverse_diagonal;  // Stacked. It serves a block that has no `inverse`.
  Pair<Inverse> inverse;    // Of H and of S, by block. Symmetric positive definite.
  Inverse given;            // The user's, on the stacked vector, in place of both.
  Inverse coupled;          // On the stacked vector, in place of the block triangle.

  bool has_outliers = false;  // A few eigenvalues are likely to stay near zero.

  bool is_diagonal() const { return !inverse[0] && !inverse[1] && !given; }
  void apply_block(int s, const double* r, double* out);
  // out = diag(H, S)⁻¹ r, for MINRES. Returns <r, out>.
  double apply_symmetric(const double* r, double* out);
  // out ≈ K⁻¹ r, for GMRES: the upper factor of K's block LU, or both factors if H is a diagonal.
  void apply_unsymmetric(const double* r, double* out);

 private:
  KktSystem& system_;
  Context& context_;
  Vector scratch_;  // stacked
};

}  // namespace saddleslide
