// GMRES with a preconditioner on the right: Saad and Schultz, SIAM J. Sci. Stat. Comput. 7 (1986)
// 856-869. Rows are weighted by the preconditioner's diagonal, so their units do not matter.
#pragma once

#include "methods/krylov/recurrence.hpp"

namespace saddleslide {

// With a basis of floats, runs are short and cheap. With one of doubles they are long and
// orthogonalised twice, as a few eigenvalues near zero need: those of a slender or a floating body.
template <class Entry>
class Gmres final : public Recurrence {
 public:
  explicit Gmres(KktSystem& system);

  void use(Preconditioner& preconditioner) override;
  State begin(const double* r) override;
  State step() override;
  void add_to(const double* base, double sign, double* out) override;

 private:
  static constexpr bool kLong = std::is_same_v<Entry, double>;
  // A run is spent after so many steps, or once its estimate has fallen so far. A long one takes
  // half as many unless the preconditioner is known to leave outliers.
  static constexpr Index kMostSteps = kLong ? 256 : 32;
  static constexpr double kDepth = kLong ? 1e-12 : 1e-6;
  static constexpr double kWorkPerEntry = sizeof(Entry) / 16.0;

  Entry* basis(Index k) { return reinterpret_cast<Entry*>(basis_.data()) + k * stride_; }
  void store(Index k, double length);
  // overlaps[k] = <basis(k), image>, for k < count.
  void measure(Index count, double* overlaps);
  // w ← w − Σ factors[k] basis(k), for k < count. Returns ‖w‖.
  double subtract(const double* factors, Index count, double* w);

  KktSystem& system_;
  Context& context_;
  const Space& space_;
  Preconditioner* preconditioner_ = nullptr;
  const Index stride_;
  Vector weights_, basis_;  // The basis takes memory only as it grows.
  Vector image_, argument_, direction_;
  Index steps_ = 0, most_steps_ = 0;
  double first_estimate_ = 0;
  // The Hessenberg matrix by columns and the right-hand side, after the rotations.
  std::vector<std::array<double, kMostSteps + 1>> columns_;
  double rhs_[kMostSteps + 1];
  double cosines_[kMostSteps], sines_[kMostSteps];
};

}  // namespace saddleslide
