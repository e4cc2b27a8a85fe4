// Conjugate gradients on the Schur complement, where one block of K is a positive diagonal D.
// With x eliminated it is S = ∇²g + B D⁻¹ Bᵀ, and with y eliminated the mirror image. S is never
// formed here, and the preconditioner gives its approximation. For a flat block it gives D as well,
// and the cycle then solves a penalised system.
#pragma once

#include "methods/krylov/recurrence.hpp"

namespace saddleslide {

class SchurCg final : public Recurrence {
 public:
  // The block that can be eliminated, the larger if both can, or -1.
  static int eliminable(Context& context, const Model& model);

  SchurCg(KktSystem& system, int eliminated);

  int eliminated() const { return gone_; }
  void use(Preconditioner& preconditioner) override;
  State begin(const double* r) override;
  State step() override;
  void add_to(const double* base, double sign, double* out) override;

 private:
  double apply();
  double precondition(const double* r, double* out);

  KktSystem& system_;
  Context& context_;
  Model& model_;
  const int gone_, kept_;
  const Space space_;               // of the kept block
  const Inverse* cycle_ = nullptr;  // for S, in place of its diagonal
  const double* rhs_ = nullptr;
  Vector inverse_diagonal_;  // stacked: D⁻¹ and diag(S)⁻¹
  Vector lifted_;            // D⁻¹ Bᵀ p
  Vector residual_, direction_, image_, solution_;
  double pairing_ = 0, least_estimate_ = 0;
};

}  // namespace saddleslide
