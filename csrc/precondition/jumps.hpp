// Where a coefficient jumps inside elements, a few stiff constraints tie soft unknowns together,
// and Jacobi sweeps cannot smooth them. That layer is thin, so it is solved exactly around a cycle.
#pragma once

#include "factor/ldl.hpp"
#include "precondition/rows.hpp"

namespace saddleslide {

// The factor of a small quasi-definite matrix.
class ThinFactor {
 public:
  // Null if it would exceed so many entries, or is not definite.
  static std::unique_ptr<ThinFactor> of(Context& context, Symmetric matrix, double most_entries);

  const Symmetric& matrix() const { return matrix_; }
  double most_entries() const { return most_entries_; }
  void solve(Doubles& v, Context& context) { factor_->solve(v, context); }

 private:
  Symmetric matrix_;
  double most_entries_ = 0;
  Analysis analysis_;
  std::optional<Ldl<double>> factor_;
};

class JumpLayer {
 public:
  // Null if the matrix has no such layer, or if it is not thin. For a lone process.
  static std::unique_ptr<JumpLayer> find(Context& context, const Csr& matrix,
                                         const double* diagonal);

  // Solves for the layer's rows of b, and returns the residual that is left.
  const double* relax_before(Context& context, const double* b);
  // Adds that solution to x, and solves for the layer's rows of the new residual.
  void relax_after(Context& context, const double* b, double* x);

 private:
  friend class LayerSchur;

  Rows members_;
  Csr rows_;  // The members' rows of the matrix.
  std::unique_ptr<ThinFactor> factor_;
  Doubles solution_, residual_;
};

// S = C + B A⁻¹Bᵀ on the multipliers that touch a layer of A. The layer's part is exact, and the
// rest is a diagonal.
class LayerSchur {
 public:
  // `lift` is Bᵀ, and `diagonal` that of C + B diag(A)⁻¹Bᵀ. Null if the factor is not thin.
  static std::unique_ptr<LayerSchur> of(Context& context, const JumpLayer& layer, const Csr& lift,
                                        const double* diagonal);

  // out = multiple · S⁻¹ r, on those multipliers alone.
  void solve(Context& context, const double* r, double multiple, double* out);

 private:
  Rows members_;
  std::unique_ptr<ThinFactor> factor_;
  Doubles solution_;
};

}  // namespace saddleslide
